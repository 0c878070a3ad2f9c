import type {
  Errand,
  Heuristics,
  ListType,
  NodeInfo,
  RingId,
  TieBreaker,
  TlsMode,
  Vote,
} from "./values.js";

/** Messages and options from this number up are castvote's own. */
export const FIRST_EXTENSION = 0x8000;

export const MESSAGE_TYPES = {
  preinit: 0,
  preinitReply: 1,
  startTls: 2,
  init: 3,
  initReply: 4,
  serverError: 5,
  setOption: 6,
  setOptionReply: 7,
  echoRequest: 8,
  echoReply: 9,
  nodeList: 10,
  nodeListReply: 11,
  askForVote: 12,
  askForVoteReply: 13,
  voteInfo: 14,
  voteInfoReply: 15,
  heuristicsChange: 16,
  heuristicsChangeReply: 17,
  leaseEcho: 0x8000,
  leaseEchoReply: 0x8001,
  release: 0x8002,
  errand: 0x8003,
  errandReply: 0x8004,
} as const;
export type MessageType = keyof typeof MESSAGE_TYPES;

export const ERRORS = {
  none: 0,
  neededMessageUnsupported: 1,
  neededOptionUnsupported: 2,
  tlsRequired: 3,
  unsupportedMessage: 4,
  tooLong: 5,
  preinitRequired: 6,
  optionMissing: 7,
  unexpectedMessage: 8,
  cannotDecode: 9,
  internal: 10,
  initRequired: 11,
  unsupportedAlgorithm: 12,
  invalidHeartbeat: 13,
  messageUnsupportedByAlgorithm: 14,
  tieBreakerDiffers: 15,
  algorithmDiffers: 16,
  duplicateNodeId: 17,
  invalidConfigList: 18,
  invalidMembershipList: 19,
  revoked: 0x8000,
  notCertified: 0x8001,
  errandRefused: 0x8002,
  noOwner: 0x8003,
} as const;
export type ErrorName = keyof typeof ERRORS;
export type Fault = Exclude<ErrorName, "none">;

/** Any option may be absent on the wire, so whoever handles a message checks for those it needs. */
export interface Options {
  seq?: number;
  clusterName?: string;
  tls?: TlsMode;
  clientCertRequired?: boolean;
  supportedMessages?: readonly number[];
  supportedOptions?: readonly number[];
  /** A number from `ERRORS`, or one that a later release added. */
  error?: number;
  requestBytesMax?: number;
  replyBytesMax?: number;
  nodeId?: number;
  supportedAlgorithms?: readonly number[];
  /** A number from `ALGORITHMS`, or one that a later release added. */
  algorithm?: number;
  heartbeatMs?: number;
  ringId?: RingId;
  configVersion?: bigint;
  dataCenterId?: number;
  nodeState?: NodeInfo["state"];
  listType?: ListType;
  vote?: Vote;
  quorate?: boolean;
  tieBreaker?: TieBreaker;
  heuristics?: Heuristics;
  keepActive?: boolean;
  /** Names one run of the sending daemon. */
  instanceId?: bigint;
  leaseMs?: number;
  /** The node's lease for the ring that it reports has not run out. */
  claimsLease?: boolean;
  /** The node keeps a vote without the arbitrator, as lms with `wait_for_all` does. */
  keepsVote?: boolean;
  /** The arbitrator's decision in plain words. */
  reason?: string;
  /** The node's quorum hangs on the vote, so its handshake should not wait behind others. */
  urgent?: boolean;
  /** The node's ring is quorate without the vote, and this short hold covers it once the ring ends. */
  shortHoldMs?: number;
  /** How long a broken ring of several nodes can stay quorate on a vote that it has lost. */
  recountMs?: number;
  /** How much later than one member another may leave a broken ring. */
  tokenMs?: number;
  /** The ring has more members than are connected to this arbitrator. */
  peerAbsent?: boolean;
  /** The node's corosync runs with `wait_for_all`. */
  waitForAll?: boolean;
  /** The connection is for one errand at the joining desk, and will never vote. */
  forDesk?: boolean;
  /** The arbitrator's CA certificate, as DER. */
  authority?: Uint8Array;
  errand?: Errand;
  invitationId?: string;
  secret?: Uint8Array;
  /** SubjectPublicKeyInfo, as DER. */
  publicKey?: Uint8Array;
  /** As DER. */
  certificate?: Uint8Array;
  /** The node can renew the certificate that it asks for. */
  renews?: boolean;
  /** How long an invitation lasts. */
  validForMs?: number;
  /** In init, such as `1=a 2=b`. Only ever shown. */
  nodeNames?: string;
  /** Beside a NACK: the side that has the vote or is getting it, if any. Only ever shown. */
  winner?: readonly number[];
  /** The arbitrator is a group, and the member at this address decides the votes. */
  groupOwner?: string;
  /** The addresses of its working members, with spaces between. Only ever shown. */
  groupMembers?: string;
  /** The connection is from another member of the group, and will never vote. */
  forGroup?: boolean;
  /** What follows this frame is a node's, passed on by a standby. This says whose, and is signed. */
  relayedFor?: Uint8Array;
}

/** What a group tells a castvote node of itself. */
export type GroupOptions = Pick<Options, "groupOwner" | "groupMembers">;

export interface Message extends Options {
  type: MessageType;
  nodes?: readonly NodeInfo[];
  /** An echo's bytes, which go back untouched in place of the options. */
  echoed?: Uint8Array;
}

/** A frame that could not be read. */
export interface BadFrame {
  type: "bad";
  error: "unsupportedMessage" | "tooLong" | "cannotDecode";
  seq?: number;
}

export type Frame = Message | BadFrame;

/** The name that a table gives to a number on the wire. */
export function nameOf<Name extends string>(
  table: Readonly<Record<Name, number>>,
  code: number | undefined,
): Name | undefined {
  for (const name in table) if (table[name] === code) return name;
  return undefined;
}
