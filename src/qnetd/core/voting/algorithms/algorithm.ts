import type { Fault } from "../../../../protocol/messages.js";
import type { Heuristics, ListType, RingId, TieBreaker } from "../../../../protocol/values.js";

/** A node that counts towards its side's score. */
export interface Voter {
  readonly nodeId: number;
  readonly heuristics: Heuristics | undefined;
  /** It connected after the vote had gone to another side. */
  readonly newcomer: boolean;
  /** It had the vote in this ring, and is not connected now. */
  readonly away?: boolean;
}

export interface Contender {
  readonly ringId: RingId;
  /** Every node of the ring, connected or not. */
  readonly members: readonly number[];
  /** The length of its own node list. */
  readonly listedCount: number;
  readonly voters: readonly Voter[];
  /** Some of its members were on the side that last had the vote. */
  readonly hadVote: boolean;
  /** One of those may still be counting it. */
  readonly holdsVote: boolean;
}

/** All that an algorithm may look at. There is at least one side, and none overlap. */
export interface Contest {
  readonly sides: readonly Contender[];
  readonly tieBreaker: TieBreaker;
  /** Every node asked for `keep_active_partition_tie_breaker`. */
  readonly keepActive: boolean;
}

/** The rule that settled a contest. */
export type Rule =
  | "majority"
  | "minority"
  | "lone"
  | "newcomer"
  | "score"
  | "connected"
  | "keepActive"
  | "tieBreaker"
  | "lowestFallback"
  | "test";

export interface Choice {
  /** One side or none. Only the test algorithm names more. */
  readonly winners: readonly Contender[];
  readonly rule: Rule;
}

/** The requests whose reply has a vote in it. */
export type Question = ListType | "askForVote" | "heuristicsChange";

export interface Algorithm {
  /** Who should win. When the winner may be told is no concern of an algorithm. */
  choose(contest: Contest): Choice;
  /** The error that a node's list earns, if any. */
  checkList?(list: ListType, nodeIds: readonly number[], ownId: number): Fault | undefined;
  /** Whether a ring of `size` is quorate without the vote, given the algorithm's usual votes. */
  needsNoVote(size: number, listedCount: number): boolean;
  /** The questions that stock answers with the vote itself. Otherwise it goes as vote info. */
  readonly answersInline: readonly Question[];
  /** Whether a stock node may go on casting the vote after its connection ends. */
  readonly stockKeepsVote: boolean;
  /** Whether a stock node that ends TLS in order has withdrawn the vote, or is just exiting. */
  readonly stockLetsGoAtClose: boolean;
}
