/**
 * What either daemon knows at one moment, as plain JSON. Fields may be added within a version;
 * none is removed or changes its meaning. `null` means none or not known. Times are ISO 8601.
 * Names, reasons and output may hold any character, so escape them for display.
 */
import type { AlgorithmName, Heuristics, TlsMode } from "../../protocol/values.js";
import type { Finding } from "../../pure/finding.js";
import type { NodeNames } from "../../pure/node-names.js";
import { escapeControls } from "../log/format.js";
import type { GroupSnapshot } from "./group.js";

export const SNAPSHOT_VERSION = 1;

/**
 * Worst first. `down`: quorum is lost. `atRisk`: the loss of one node would cost quorum, or the
 * nodes are in conflict, so that a split would leave both halves quorate.
 */
export const HEALTH_LEVELS = ["down", "atRisk", "unknown", "ok"] as const;
export type HealthLevel = (typeof HEALTH_LEVELS)[number];

export type { Finding };

/** Shown as "Split 2 min ago; node a has the vote". */
export interface Headline {
  /** The cause in a few words, such as "Split". */
  readonly what: string;
  /** When that began. */
  readonly since: string | null;
  /** Who has the vote, such as "node a has the vote". */
  readonly vote: string;
}

export interface Health {
  readonly level: HealthLevel;
  /** Whether every remaining member would keep quorum, whichever one node were lost now. */
  readonly survivesNodeLoss: boolean | null;
  readonly summary: string;
  /** Earlier releases give none. */
  readonly headline?: Headline;
  /**
   * The real cause first. An `ok` cluster may have some too. Earlier releases give only `problem`
   * and `remedy`.
   */
  readonly findings: readonly Finding[];
}

interface Envelope<Role> {
  readonly version: typeof SNAPSHOT_VERSION;
  readonly role: Role;
  readonly time: string;
}

export interface ArbitratorSummary extends Envelope<"arbitrator"> {
  readonly startedAt: string;
  /** `*` for every address. */
  readonly address: string;
  readonly port: number;
  readonly tls: TlsMode;
  readonly clientCertRequired: boolean;
  readonly handover: "safe" | "immediate";
  readonly connectedClients: number;
  readonly connectedClusters: number;
  /** Why the register of invitations and revocations cannot be read. The first release has none. */
  readonly registerFault?: string | null;
  /** Those that concern no cluster on record, such as recent refusals. Earlier releases give none. */
  readonly findings?: readonly Finding[];
  /** Absent for a single arbitrator. */
  readonly group?: GroupSnapshot;
}

export interface ArbitratorSnapshot extends ArbitratorSummary {
  readonly clusters: readonly ClusterSnapshot[];
  /** Set where a standby has had the clusters from its group's owner. The findings are not the group's. */
  readonly ofOwner?: Required<
    Pick<ArbitratorSummary, "connectedClients" | "connectedClusters" | "findings">
  >;
}

export interface ClusterSnapshot {
  readonly name: string;
  /** Null while no node is connected, and only holds keep the cluster on record. */
  readonly algorithm: AlgorithmName | null;
  /** Whether its nodes have shown certificates. If not, anyone may have chosen the name. */
  readonly verified: boolean;
  readonly configuredNodes: readonly number[];
  /** As far as they are known. Earlier releases give none. */
  readonly nodeNames?: NodeNames;
  /** When its last node was heard from. Null while one is connected. Earlier releases give none. */
  readonly lastSeen?: string | null;
  readonly connectedNodes: readonly number[];
  readonly partitions: readonly PartitionSnapshot[];
  readonly holds: readonly HoldSnapshot[];
  readonly decision: {
    readonly state: "unsettled" | "withheld" | "waiting" | "granted";
    readonly rule: string | null;
    readonly winner: readonly number[];
    readonly reason: string;
  };
  readonly nodes: readonly MemberSnapshot[];
  readonly health: Health;
}

export interface PartitionSnapshot {
  readonly ringId: string;
  readonly members: readonly number[];
  /** The connected nodes that report this ring. The score counts these. */
  readonly connected: readonly number[];
  readonly score: number;
  readonly hasVote: boolean;
}

/** A node that may be counting the vote. */
export interface HoldSnapshot {
  readonly nodeId: number;
  /** `presumed`: it may have the vote from before the arbitrator started. */
  readonly kind: "granted" | "withdrawn" | "presumed";
  readonly connected: boolean;
  /** If nothing more is heard from the node. */
  readonly leftMs: number;
}

export interface MemberSnapshot {
  readonly nodeId: number;
  readonly address: string;
  readonly security: "plaintext" | "encrypted" | "verified";
  readonly ringId: string;
  /** Null while it waits for a decision. */
  readonly vote: "ack" | "nack" | null;
  readonly heuristics: Heuristics | null;
  readonly heardAgoMs: number;
  /** Null for a stock node, and for every node under `handover=immediate`. */
  readonly lease: { readonly lengthMs: number; readonly leftMs: number } | null;
}

export interface NodeSnapshot extends Envelope<"node"> {
  /** Why the daemon is not at work. Exactly one of this and `device` is null. */
  readonly idleCause: string | null;
  readonly device: DeviceSnapshot | null;
  /** As corosync says, also while the daemon is not at work. Earlier releases give none. */
  readonly quorate?: boolean | null;
  readonly health: Health;
}

export interface DeviceSnapshot {
  readonly cluster: string;
  readonly nodeId: number;
  readonly algorithm: AlgorithmName;
  readonly configuredNodes: readonly number[];
  /** As far as they are known. Earlier releases give none. */
  readonly nodeNames?: NodeNames;
  readonly hasVote: boolean;
  readonly reason: string;
  readonly ring: {
    readonly id: string;
    readonly members: readonly number[];
    /** Null for the ring that the daemon found at its start. Earlier releases give none. */
    readonly since?: string | null;
  } | null;
  /** The side that has the vote, if the arbitrator named it in refusing this one. Earlier releases give none. */
  readonly winner?: readonly number[] | null;
  readonly quorate: boolean;
  readonly expectedVotes: number;
  /** Null when corosync did not answer in time. */
  readonly tally: Tally | null;
  readonly link: {
    readonly connected: boolean;
    readonly since: string | null;
    readonly tls: boolean;
    readonly leases: boolean;
    readonly roundTripMs: number | null;
    /** Null while connected. */
    readonly failure: string | null;
    /** The same failure, by its kind. Earlier releases give none. */
    readonly fault?: Finding | null;
    /** Of the first failure since it was last connected. Earlier releases give none. */
    readonly downSince?: string | null;
  };
  readonly paths: readonly PathSnapshot[];
  /** 0 without a lease. */
  readonly leaseLeftMs: number;
  /** Whether the vote can never count in two halves of the cluster. */
  readonly promise: "holds" | "broken" | "unconfirmed";
  readonly cautions: readonly string[];
  readonly peers: PeersSnapshot;
  readonly heuristics: HeuristicsSnapshot;
}

/** How the other nodes of the ring compare with this one. */
export interface PeersSnapshot {
  readonly compared: readonly number[];
  /** Their qdevice is stopped, or is one that tells nothing, such as stock's. */
  readonly uncompared: readonly number[];
  readonly differences: readonly (Pick<Finding, "problem" | "remedy"> & {
    readonly about: "arbitrator" | "clusterName" | "algorithm" | "tieBreaker";
    /** Whether a split would leave both halves quorate. If not, it is only a warning. */
    readonly conflict: boolean;
    readonly nodeIds: readonly number[];
  })[];
}

/** Votequorum's own count. */
export interface Tally {
  /** The votes that quorum takes. */
  readonly quorum: number;
  readonly deviceVotes: number;
  readonly members: readonly {
    readonly nodeId: number;
    readonly votes: number;
    /** `absent`: not registered, or not polling. Corosync shows these as V, NV and NA or NR. */
    readonly device: "voting" | "notVoting" | "absent";
  }[];
}

export type PathState =
  "active" | "connecting" | "ready" | "untried" | "down" | "unresolved" | "foreign" | "anonymous";

export interface PathSnapshot {
  /** The corosync.conf key that names it. */
  readonly key: string;
  readonly endpoint: string;
  readonly state: PathState;
  readonly notes: readonly string[];
}

export interface HeuristicsSnapshot {
  readonly mode: "on" | "sync" | "off";
  readonly running: boolean;
  /** Of the last finished run, as are the rest. */
  readonly result: Heuristics | null;
  readonly ageMs: number | null;
  readonly commands: readonly {
    readonly name: string;
    readonly passed: boolean;
    readonly detail: string;
    readonly durationMs: number;
    readonly output: string;
  }[];
}

export interface HeuristicsRerun extends Envelope<"node"> {
  readonly heuristics: HeuristicsSnapshot;
}

/** One line of JSON that is also safe to print on a terminal. */
export function safeJson(value: object): string {
  return escapeControls(JSON.stringify(value));
}

/** A line of a reply on the local socket, with the version that its reader checks. */
export function versionedLine(fields: object): string {
  return `${safeJson({ version: SNAPSHOT_VERSION, ...fields })}\n`;
}

export type Snapshot = ArbitratorSnapshot | NodeSnapshot;

export function envelope<Role extends Snapshot["role"]>(role: Role): Envelope<Role> {
  return { version: SNAPSHOT_VERSION, role, time: new Date().toISOString() };
}
