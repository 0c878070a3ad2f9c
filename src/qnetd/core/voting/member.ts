import type {
  AlgorithmName,
  Heuristics,
  NodeInfo,
  RingId,
  TieBreaker,
  Vote,
} from "../../../protocol/values.js";
import { defaultRingTiming, recountTerms } from "../../../pure/ring-timing.js";
import type { Security } from "../events.js";
import type { ConnectionId } from "../outbox.js";
import { ALGORITHM_BY_NAME } from "./algorithms/index.js";
import type { Terms } from "./hold.js";

export type Verdict = "ack" | "nack";

export interface Lease {
  readonly instanceId: bigint;
  readonly keepsVote: boolean;
  readonly waitForAll: boolean;
  /** The first release does not. */
  readonly namesRecount: boolean;
  /** It knows the option `winner`. */
  readonly readsWinner: boolean;
  /** From its last echo, or from init. */
  terms: Terms;
}

/** What a node says of itself in init. */
export interface Introduction {
  readonly id: ConnectionId;
  readonly address: string;
  /** It comes from the arbitrator's own host. Only ever shown. */
  readonly isLocal: boolean;
  readonly clusterName: string;
  readonly security: Security;
  readonly nodeId: number;
  readonly algorithm: AlgorithmName;
  readonly tieBreaker: TieBreaker;
  /** Absent for a stock node. */
  readonly lease: Lease | undefined;
}

export class NodeList {
  /** Ascending and without repeats. */
  readonly ids: readonly number[];
  /** Equal for lists of the same nodes. */
  readonly key: string;
  /** Absent when `ids` says it all, as it does for most lists. */
  private readonly asSent: readonly NodeInfo[] | undefined;

  constructor(nodes: readonly NodeInfo[]) {
    const ids = nodes.map(({ nodeId }) => nodeId);
    const plain = nodes.every((node, at) => !node.dataCenterId && node.nodeId > (ids[at - 1] ?? 0));
    this.ids = plain ? ids : [...new Set(ids)].sort((a, b) => a - b);
    this.key = this.ids.join();
    this.asSent = plain ? undefined : nodes;
  }

  /** In the order sent, with any data centres. */
  get nodes(): readonly Omit<NodeInfo, "state">[] {
    return this.asSent ?? this.ids.map((nodeId) => ({ nodeId }));
  }
}

/**
 * A stock node polls up to one heartbeat after its last message, and corosync counts that poll
 * for a timeout, which is 1.25 heartbeats. The rest is margin for clock drift.
 */
const STOCK_HOLD_HEARTBEATS = 2.3;

/** How long a node that has joined may keep the others waiting for its first report. */
const FIRST_REPORT_HEARTBEATS = 1.5;

/** A connected node: what it has reported, and what it has been told. */
export class Member {
  config: NodeList | undefined;
  configVersion: bigint | undefined;
  membership: NodeList | undefined;
  /** Its echoes name a ring that it has not reported yet, as its heuristics are still running. */
  changingRing = false;
  /** From its last quorum list. */
  quorate: boolean | undefined;
  heuristics: Heuristics | undefined;
  membershipHeuristics: Heuristics | undefined;
  regularHeuristics: Heuristics | undefined;
  /** It has not yet been in a contest on equal terms. */
  newcomer = true;

  /** Holds for `ringId` only. */
  verdict: Verdict | undefined;
  verdictUnsent = false;
  /** A NACK is out, and only the reply to vote info number `voteInfoSeq` acknowledges it. */
  nackPending = false;
  voteInfoSeq = 0;
  lastVoteSent: Vote | undefined;
  lastVerdictSent: Verdict | undefined;
  heardMs = 0;
  silentAtMs = 0;

  constructor(
    readonly who: Introduction,
    public ringId: RingId,
    public heartbeatMs: number,
    public keepActive: boolean,
    readonly joinedMs: number,
  ) {}

  get stockHoldMs(): number {
    return STOCK_HOLD_HEARTBEATS * this.heartbeatMs;
  }

  /** How long after its last message this node may still be counting the vote. */
  get terms(): Terms {
    const { lease } = this.who;
    const terms = lease?.terms ?? { leaseMs: this.stockHoldMs };
    const ring = this.membership?.ids ?? [];
    const listedCount = this.config?.ids.length ?? 0;
    if (lease?.namesRecount || ring.length < 2 || this.listsOnly(ring)) return terms;
    // Stock and the first release do not say how long their corosync needs for a new ring.
    return { ...terms, ...recountTerms(defaultRingTiming(listedCount)) };
  }

  /** The longest that a node of this cluster can stay quorate by a vote of the arbitrator's last run. */
  get longestHoldMs(): number {
    const { lease } = this.who;
    const listedCount = this.config?.ids.length ?? 0;
    const usual = listedCount > 2 ? recountTerms(defaultRingTiming(listedCount)) : undefined;
    const recountMs = (lease?.namesRecount ? lease.terms : usual)?.recountMs ?? 0;
    return Math.max(this.stockHoldMs, (lease?.terms.leaseMs ?? 0) + recountMs);
  }

  /** Whether `nodeIds` has every node of this node's list. Such a ring needs no vote. */
  listsOnly(nodeIds: readonly number[]): boolean {
    const listed = this.config?.ids ?? [];
    if (listed.length === 0 || listed.length > nodeIds.length) return false;
    const present = new Set(nodeIds);
    return listed.every((nodeId) => present.has(nodeId));
  }

  /** Under `wait_for_all`, a node that has lost quorum regains it only in the whole cluster. */
  get waitsForAll(): boolean {
    return this.who.lease?.waitForAll === true && this.quorate === false;
  }

  get firstReportDueMs(): number {
    return this.joinedMs + FIRST_REPORT_HEARTBEATS * this.heartbeatMs;
  }

  /** `presuming`: votes from the arbitrator's last run may still count. */
  hasReported(presuming: boolean, nowMs: number): boolean {
    const { config, membership, who } = this;
    if (config === undefined || membership === undefined || this.changingRing) return false;
    // After a restart, only its quorum list tells whether a stock node has kept the vote.
    const mayClaim =
      !who.lease &&
      ALGORITHM_BY_NAME[who.algorithm].stockKeepsVote &&
      membership.key !== config.key;
    const claimAwaited = mayClaim && this.quorate === undefined && presuming;
    return !claimAwaited || nowMs >= this.firstReportDueMs;
  }

  /** Voids the verdict, and with it any reply to a NACK that the node may have ignored. */
  leaveRing(): void {
    this.verdict = undefined;
    this.verdictUnsent = false;
    this.nackPending = false;
  }

  /** Notes a vote on its way out, for the status tools. */
  sending(vote: Vote): Vote {
    this.lastVoteSent = vote;
    if (vote === "ack" || vote === "nack") this.lastVerdictSent = vote;
    return vote;
  }
}
