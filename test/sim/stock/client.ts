import type { Heuristics, RingId, TieBreaker, Vote } from "../../../src/protocol/values.js";

/** What a node has said of itself. */
export interface Report {
  readonly ringId: RingId;
  readonly configured: readonly number[];
  readonly members: readonly number[];
  readonly heuristics: Heuristics | undefined;
}

/** Stock's record of one node that has joined. */
export interface Client {
  readonly nodeId: number;
  readonly tieBreaker: TieBreaker;
  readonly heartbeatMs: number;
  keepActive: boolean;
  /** Stock stores a report only after its algorithm has answered it, and that shows. */
  stored: Report;
  lastVote: Vote | undefined;
  /** When the algorithm wants to look at this node again. */
  retryAtMs: number;
}

export type Occasion = "initialConfig" | "changedConfig" | "membership" | "quorum" | "heuristics";

export interface Cluster {
  /** In the order of joining. */
  readonly clients: readonly Client[];
  readonly nowMs: number;
  /** Sends a vote info, and returns its sequence number. */
  sendVote(client: Client, vote: Vote, ringId: RingId): number;
}

export interface StockAlgorithm {
  /** Returns the vote for the reply. */
  onReport(client: Client, occasion: Occasion, report: Report): Vote;
  onVoteReply?(client: Client, seq: number | undefined): void;
  /** The client is no longer in the cluster's list. */
  onLeave?(client: Client): void;
  onRetry?(client: Client): void;
}

export function pointsOf(heuristics: Heuristics | undefined): number {
  return heuristics === undefined ? 1 : heuristics === "pass" ? 2 : 0;
}
