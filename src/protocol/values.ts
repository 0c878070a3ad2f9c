/** The values that messages carry, under the names that the rest of the code uses. */

/** The longest name that a node sends and an arbitrator admits. */
export const CLUSTER_NAME_BYTES_MAX = 255;

export interface RingId {
  readonly nodeId: number;
  readonly seq: bigint;
}

export type TieBreaker =
  { readonly mode: "lowest" | "highest" } | { readonly mode: "nodeId"; readonly nodeId: number };

export interface NodeInfo {
  readonly nodeId: number;
  readonly dataCenterId?: number;
  readonly state?: NodeState;
}

// In each table, a name's value is its number on the wire.
export const TLS_MODES = { off: 0, on: 1, required: 2 } as const;
export const ALGORITHMS = { test: 0, ffsplit: 1, "2nodelms": 2, lms: 3 } as const;
export const NODE_STATES = { member: 1, dead: 2, leaving: 3 } as const;
export const LIST_TYPES = { initialConfig: 0, changedConfig: 1, membership: 2, quorum: 3 } as const;
export const VOTES = { ack: 1, nack: 2, askLater: 3, waitForReply: 4, noChange: 5 } as const;
export const HEURISTICS = { pass: 1, fail: 2 } as const;
export const ERRANDS = {
  check: 1,
  certify: 2,
  finish: 3,
  standing: 4,
  invite: 5,
  renew: 6,
} as const;
export const TIE_BREAKER_MODES = { lowest: 1, highest: 2, nodeId: 3 } as const;

export type TlsMode = keyof typeof TLS_MODES;
export type AlgorithmName = keyof typeof ALGORITHMS;
export type NodeState = keyof typeof NODE_STATES;
export type ListType = keyof typeof LIST_TYPES;
export type Vote = keyof typeof VOTES;
export type Heuristics = keyof typeof HEURISTICS;

export type Errand = keyof typeof ERRANDS;

export const DEFAULT_PORT = 5403;
/** The two parts of an invitation that its token carries. */
export const INVITATION_ID_BYTES = 4;
export const SECRET_BYTES = 16;

/** Only ASCII letters fold, as in NSS, so that no two distinct names meet through Unicode's rules. */
export function foldName(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

/** How a certificate's common name is compared with the name that it must have. */
export function sameNameIgnoringCase(a: string, b: string): boolean {
  return foldName(a) === foldName(b);
}

export function sameRing(a: RingId | undefined, b: RingId | undefined): boolean {
  return a !== undefined && b !== undefined && a.nodeId === b.nodeId && a.seq === b.seq;
}

/** A ring id as corosync prints it. */
export function formatRing(ring: RingId): string {
  return `${ring.nodeId.toString(16)}.${ring.seq.toString(16)}`;
}

export function sameTieBreaker(a: TieBreaker, b: TieBreaker): boolean {
  return a.mode === "nodeId" ? b.mode === "nodeId" && a.nodeId === b.nodeId : a.mode === b.mode;
}
