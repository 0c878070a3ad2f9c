import { nameOf, type Options } from "./messages.js";
import {
  ERRANDS,
  HEURISTICS,
  LIST_TYPES,
  NODE_STATES,
  TIE_BREAKER_MODES,
  TLS_MODES,
  VOTES,
  type RingId,
  type TieBreaker,
} from "./values.js";

/** How one kind of value lies on the wire. */
export interface ValueFormat<Value> {
  bytes(value: Value): number;
  write(value: Value, target: Buffer, at: number): void;
  /** Undefined when the length or the value is not allowed. */
  read(source: Buffer, at: number, length: number): Value | undefined;
}

function fixed<Value>(
  size: number,
  write: ValueFormat<Value>["write"],
  read: (source: Buffer, at: number) => Value | undefined,
): ValueFormat<Value> {
  return {
    bytes: () => size,
    write,
    read: (source, at, length) => (length === size ? read(source, at) : undefined),
  };
}

function unsigned(size: number): ValueFormat<number> {
  return fixed(
    size,
    (value, target, at) => target.writeUIntBE(value, at, size),
    (source, at) => source.readUIntBE(at, size),
  );
}

function named<Name extends string>(table: Readonly<Record<Name, number>>): ValueFormat<Name> {
  return fixed(
    1,
    (name, target, at) => target.writeUInt8(table[name], at),
    (source, at) => nameOf(table, source[at]),
  );
}

const u16 = unsigned(2);
const u32 = unsigned(4);

const u64 = fixed<bigint>(
  8,
  (value, target, at) => target.writeBigUInt64BE(value, at),
  (source, at) => source.readBigUInt64BE(at),
);

const flag = fixed<boolean>(
  1,
  (value, target, at) => target.writeUInt8(Number(value), at),
  (source, at) => (source.readUInt8(at) > 1 ? undefined : source[at] === 1),
);

const anyByteFlag: ValueFormat<boolean> = {
  ...flag,
  read: (source, at, length) => (length === 1 ? source[at] !== 0 : undefined),
};

const text: ValueFormat<string> = {
  bytes: (value) => Buffer.byteLength(value),
  write: (value, target, at) => target.write(value, at),
  read: (source, at, length) => source.toString("utf8", at, at + length),
};

const blob: ValueFormat<Uint8Array> = {
  bytes: (value) => value.length,
  write: (value, target, at) => target.set(value, at),
  read: (source, at, length) => Uint8Array.from(source.subarray(at, at + length)),
};

function unsignedList(size: number): ValueFormat<readonly number[]> {
  return {
    bytes: (values) => size * values.length,
    write: (values, target, at) =>
      values.forEach((value, i) => target.writeUIntBE(value, at + size * i, size)),
    read(source, at, length) {
      if (length % size !== 0) return undefined;
      const values: number[] = [];
      for (let i = 0; i < length; i += size) values.push(source.readUIntBE(at + i, size));
      return values;
    },
  };
}

const u16List = unsignedList(2);
const u32List = unsignedList(4);

const ring = fixed<RingId>(
  12,
  ({ nodeId, seq }, target, at) => target.writeBigUInt64BE(seq, target.writeUInt32BE(nodeId, at)),
  (source, at) => ({ nodeId: source.readUInt32BE(at), seq: source.readBigUInt64BE(at + 4) }),
);

const tieBreaker = fixed<TieBreaker>(
  5,
  (value, target, at) => {
    target.writeUInt8(TIE_BREAKER_MODES[value.mode], at);
    target.writeUInt32BE(value.mode === "nodeId" ? value.nodeId : 0, at + 1);
  },
  (source, at) => {
    const mode = nameOf(TIE_BREAKER_MODES, source[at]);
    if (mode === "nodeId") return { mode, nodeId: source.readUInt32BE(at + 1) };
    return mode && { mode };
  },
);

type OptionTable = {
  readonly [Name in keyof Options]-?: readonly [number, ValueFormat<NonNullable<Options[Name]>>];
};

/** Option 17 nests other options and repeats, so the codec handles it apart from this table. */
export const NODE_INFO_OPTION = 17;

export const OPTIONS: OptionTable = {
  seq: [0, u32],
  clusterName: [1, text],
  tls: [2, named(TLS_MODES)],
  clientCertRequired: [3, anyByteFlag],
  supportedMessages: [4, u16List],
  supportedOptions: [5, u16List],
  error: [6, u16],
  requestBytesMax: [7, u32],
  replyBytesMax: [8, u32],
  nodeId: [9, u32],
  supportedAlgorithms: [10, u16List],
  algorithm: [11, u16],
  heartbeatMs: [12, u32],
  ringId: [13, ring],
  configVersion: [14, u64],
  dataCenterId: [15, u32],
  nodeState: [16, named(NODE_STATES)],
  listType: [18, named(LIST_TYPES)],
  vote: [19, named(VOTES)],
  quorate: [20, flag],
  tieBreaker: [21, tieBreaker],
  heuristics: [22, named(HEURISTICS)],
  keepActive: [23, flag],
  instanceId: [0x8000, u64],
  leaseMs: [0x8001, u32],
  claimsLease: [0x8002, flag],
  keepsVote: [0x8003, flag],
  reason: [0x8004, text],
  urgent: [0x8005, flag],
  shortHoldMs: [0x8006, u32],
  recountMs: [0x8007, u32],
  tokenMs: [0x8008, u32],
  peerAbsent: [0x8009, flag],
  waitForAll: [0x800a, flag],
  forDesk: [0x800b, flag],
  authority: [0x800c, blob],
  errand: [0x800d, named(ERRANDS)],
  invitationId: [0x800e, text],
  secret: [0x800f, blob],
  publicKey: [0x8010, blob],
  certificate: [0x8011, blob],
  renews: [0x8012, flag],
  validForMs: [0x8013, u32],
  nodeNames: [0x8014, text],
  winner: [0x8015, u32List],
  groupOwner: [0x8016, text],
  groupMembers: [0x8017, text],
  forGroup: [0x8018, flag],
  relayedFor: [0x8019, blob],
};
