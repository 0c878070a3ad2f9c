import { setTimeout as sleep } from "node:timers/promises";
import type { TypeObject } from "koffi";
import type { Tally } from "../../observe/snapshot/snapshot.js";
import type { NodeInfo, NodeState, RingId } from "../../protocol/values.js";
import type { CorosyncEvent } from "./corosync.js";
import { ServiceConnection, declareService, type ServiceFunctions } from "./native-connection.js";
import { CAUSES, CS, type Meanings } from "./native-errors.js";
import type { Libraries, NativeFunction } from "./native-library.js";

const CS_TRACK_CHANGES = 2;
const UNREGISTER_PAUSE_MS = 50;
/** A sound ring counts again within milliseconds, and a broken one not for seconds. */
const RECOUNT_WAIT_MS_MAX = 500;
const RECOUNT_PAUSE_MS = 20;
/** To `votequorum_getinfo`, the device's node id means the local node. */
export const LOCAL_NODE = 0;
/** `struct votequorum_info` is nine unsigned ints and a name of 255 bytes. */
export const INFO = {
  words: 9 + 64,
  nodeId: 0,
  state: 1,
  votes: 2,
  expectedVotes: 3,
  totalVotes: 5,
  quorum: 6,
  flags: 7,
  deviceVotes: 8,
  deviceName: 9,
} as const;
export const INFO_FLAGS = { quorate: 2, registered: 64, alive: 128, castVote: 256 } as const;
export const STATE_MEMBER = 1;
const NODE_STATES: Readonly<Record<number, NodeState>> = { 1: "member", 2: "dead", 3: "leaving" };

export const DEVICE_MEANINGS: Meanings = {
  [CS.ERR_ACCESS]: CAUSES.refused,
  [CS.ERR_EXIST]: CAUSES.nameTaken,
  [CS.ERR_INVALID_PARAM]: CAUSES.badName,
  [CS.ERR_NOT_EXIST]: CAUSES.unregistered,
};

type FunctionName =
  "getInfo" | "trackStart" | "register" | "unregister" | "masterWins" | "poll" | "update";
export type VotequorumApi = ServiceFunctions &
  Readonly<Record<FunctionName, NativeFunction>> &
  Readonly<Record<"onQuorum" | "onExpectedVotes" | "onRing", TypeObject>>;

export function declareVotequorum({ koffi, votequorum: library }: Libraries): VotequorumApi {
  const ringId = koffi.struct({ nodeId: "uint32_t", seq: "uint64_t" });
  const callbacks = koffi.struct({ quorum: "void *", expectedVotes: "void *", ring: "void *" });
  const declare = (name: string, ...args: (string | TypeObject)[]): NativeFunction =>
    library.func(`votequorum_${name}`, "int", ["uint64_t", ...args]);
  const notification = (...args: (string | TypeObject)[]): TypeObject =>
    koffi.pointer(koffi.proto("void", ["uint64_t", "uint64_t", ...args]));
  return {
    ...declareService(library, "votequorum"),
    initialize: library.func("votequorum_initialize", "int", ["void *", koffi.pointer(callbacks)]),
    getInfo: declare("getinfo", "unsigned int", "void *"),
    trackStart: declare("trackstart", "uint64_t", "unsigned int"),
    register: declare("qdevice_register", "const char *"),
    unregister: declare("qdevice_unregister", "const char *"),
    masterWins: declare("qdevice_master_wins", "const char *", "unsigned int"),
    poll: declare("qdevice_poll", "const char *", "unsigned int", ringId),
    update: declare("qdevice_update", "const char *", "const char *"),
    onQuorum: notification("uint32_t", "uint32_t", "void *"),
    onExpectedVotes: notification("uint32_t"),
    onRing: notification(ringId, "uint32_t", "void *"),
  };
}

/** Whether the members' own votes make a quorum. */
function isSpare(info: Uint32Array): boolean {
  const casts = (Number(info[INFO.flags]) & INFO_FLAGS.castVote) !== 0;
  const nodeVotes = Number(info[INFO.totalVotes]) - (casts ? Number(info[INFO.deviceVotes]) : 0);
  return nodeVotes >= Number(info[INFO.quorum]);
}

/** Of the one node that `votequorum_getinfo` was asked about. */
export function tallyIn(info: Uint32Array): Tally {
  const flags = Number(info[INFO.flags]);
  const polling = flags & INFO_FLAGS.alive ? "notVoting" : "absent";
  const device = flags & INFO_FLAGS.castVote ? "voting" : polling;
  return {
    quorum: Number(info[INFO.quorum]),
    deviceVotes: Number(info[INFO.deviceVotes]),
    members: [{ nodeId: Number(info[INFO.nodeId]), votes: Number(info[INFO.votes]), device }],
  };
}

/** The quorum device as votequorum sees it. */
export class VotequorumClient {
  readonly connection: ServiceConnection;
  /** Filled by `connection.dispatch`, so that no listener runs inside the C library. */
  readonly events: CorosyncEvent[] = [];
  private registered = false;

  constructor(
    private readonly libraries: Libraries,
    private readonly api: VotequorumApi,
    private readonly deviceName: string,
    tryAgainMax: number,
  ) {
    this.connection = new ServiceConnection(libraries, api, tryAgainMax);
  }

  /** Resolves with whether a device is registered already, as a daemon that was killed leaves it. */
  async open(): Promise<boolean> {
    const { api, connection } = this;
    await connection.open(this.registerCallbacks());
    const info = new Uint32Array(INFO.words);
    await connection.demand(api.getInfo, [LOCAL_NODE, info]);
    const registered = (Number(info[INFO.flags]) & INFO_FLAGS.registered) !== 0;
    const [initial] = new Uint8Array(info.buffer, INFO.deviceName * info.BYTES_PER_ELEMENT);
    if (registered && initial === 0) throw new Error(CAUSES.nameLost);
    return registered;
  }

  async register(masterWins: boolean): Promise<{ nodeId: number; expectedVotes: number }> {
    const { api, connection, deviceName } = this;
    await connection.demand(api.register, [deviceName], DEVICE_MEANINGS);
    this.registered = true;
    await connection.demand(api.masterWins, [deviceName, Number(masterWins)], DEVICE_MEANINGS);
    await connection.demand(api.trackStart, [0, CS_TRACK_CHANGES]);
    const info = new Uint32Array(INFO.words);
    await connection.demand(api.getInfo, [LOCAL_NODE, info]);
    return { nodeId: Number(info[INFO.nodeId]), expectedVotes: Number(info[INFO.expectedVotes]) };
  }

  poll(castVote: boolean, ringId: RingId): Promise<number> {
    return this.connection.request(this.api.poll, this.deviceName, Number(castVote), ringId);
  }

  /**
   * An idle ring rests its token for a fifth of `token`, and ends a membership change only when
   * that moves. Giving the device the name that it has changes nothing, but wakes the token.
   */
  wakeRing(): Promise<number> {
    return this.connection.request(this.api.update, this.deviceName, this.deviceName);
  }

  async roundTrip(): Promise<number> {
    const info = new Uint32Array(INFO.words);
    const result = await this.connection.request(this.api.getInfo, LOCAL_NODE, info);
    if (result === CS.OK) this.events.push({ kind: "count", spare: isSpare(info) });
    return result;
  }

  async tallyOf(nodeId: number): Promise<Tally | undefined> {
    const info = new Uint32Array(INFO.words);
    if ((await this.connection.request(this.api.getInfo, nodeId, info)) !== CS.OK) return undefined;
    return tallyIn(info);
  }

  /**
   * Stays pending while an overloaded corosync refuses, since it still counts the vote. Resolves
   * with whether corosync has counted the vote out.
   */
  async close(): Promise<boolean> {
    const wasRegistered = this.registered;
    while (this.registered) {
      const result = await this.connection.request(this.api.unregister, this.deviceName);
      // A corosync that died while overloaded seems to say "try again" for ever.
      this.registered = result === CS.ERR_TRY_AGAIN && this.connection.dispatch();
      if (this.registered) await sleep(UNREGISTER_PAUSE_MS);
    }
    const withdrawn = !wasRegistered || (await this.awaitRecount());
    await this.connection.close();
    return withdrawn;
  }

  private async awaitRecount(): Promise<boolean> {
    const info = new Uint32Array(INFO.words);
    for (let waitedMs = 0; waitedMs < RECOUNT_WAIT_MS_MAX; waitedMs += RECOUNT_PAUSE_MS) {
      const result = await this.connection.request(this.api.getInfo, LOCAL_NODE, info);
      if (!this.connection.dispatch()) return true;
      const quorate = (Number(info[INFO.flags]) & INFO_FLAGS.quorate) !== 0;
      if (result === CS.OK && (!quorate || isSpare(info))) return true;
      await sleep(RECOUNT_PAUSE_MS);
    }
    return false;
  }

  private registerCallbacks(): Record<"quorum" | "expectedVotes" | "ring", bigint> {
    const { api, connection, events } = this;
    return {
      quorum: connection.callback(
        api.onQuorum,
        (_handle: unknown, _context: unknown, quorate: number, count: number, list: bigint) => {
          events.push({ kind: "quorum", quorate: quorate !== 0, nodes: this.nodes(list, count) });
        },
      ),
      expectedVotes: connection.callback(
        api.onExpectedVotes,
        (_handle: unknown, _context: unknown, expectedVotes: number) => {
          events.push({ kind: "expectedVotes", expectedVotes });
        },
      ),
      ring: connection.callback(
        api.onRing,
        (_handle: unknown, _context: unknown, ring: RingId, count: number, list: bigint) => {
          // koffi gives a 64-bit integer as a number whenever it fits one.
          const ringId = { nodeId: ring.nodeId, seq: BigInt(ring.seq) };
          events.push({ kind: "ring", ringId, members: this.words(list, count) });
        },
      ),
    };
  }

  /** Each `votequorum_node_t` is two words: the id and the state. */
  private nodes(list: bigint, count: number): NodeInfo[] {
    const words = this.words(list, 2 * count);
    return Array.from({ length: count }, (_, index) => {
      const nodeId = Number(words[2 * index]);
      const state = NODE_STATES[Number(words[2 * index + 1])];
      return state === undefined ? { nodeId } : { nodeId, state };
    });
  }

  private words(list: bigint, count: number): number[] {
    if (count === 0) return [];
    return Array.from(this.libraries.koffi.decode(list, "uint32_t", count) as Uint32Array);
  }
}
