import type { Echo } from "../link/echoes.js";

/** Where the node stands on the vote for its present ring. Each `reason` is a sentence. */
export type BallotState = Waiting | Leased | Granted | Refused;

/** No polls, since any poll ends corosync's wait in a membership change. */
export interface Waiting {
  readonly kind: "waiting";
  readonly reason: string;
  /** When the wait ends in a refusal, even if the arbitrator still answers. */
  readonly endsMs: number;
}

/** One ACK poll for each confirmed echo. */
export interface Leased {
  readonly kind: "leased";
  readonly reason: string;
  readonly endsMs: number;
  readonly nextPollMs: number;
  /** The echo that allows the next poll, until that has started. */
  readonly confirmation: Echo | undefined;
  /** Until then the lease proves that the arbitrator has given the vote to nobody else. */
  readonly provenUntilMs: number;
  readonly overrun: Overrun | undefined;
}

/** Corosync may count a poll for longer than the arbitrator holds the vote. */
export interface Overrun {
  /** The hold must be made to last this long. */
  readonly countsUntilMs: number;
  /** When the vote is withdrawn if it has not been. */
  readonly dueMs: number;
  readonly reason: string;
}

/** A stock arbitrator's ACK, polled for as long as the connection lasts. */
export interface Granted {
  readonly kind: "granted";
  readonly reason: string;
  /** Infinity until the connection has ended. */
  readonly endsMs: number;
  readonly nextPollMs: number;
}

/** NACK polls, until the arbitrator says otherwise or the ring changes. */
export interface Refused {
  readonly kind: "refused";
  readonly reason: string;
  readonly nextPollMs: number;
}

export function hasAck(state: BallotState): state is Leased | Granted {
  return state.kind === "leased" || state.kind === "granted";
}
