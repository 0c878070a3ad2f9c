import type { Question } from "./voting/algorithms/algorithm.js";
import type { Member } from "./voting/member.js";

/** A request whose reply has a vote in it, and so comes after the decision. */
export interface Asked {
  readonly member: Member;
  readonly seq: number;
  readonly question: Question | "leaseEcho";
  /** The reply takes the place of a vote info, as it does with stock's lms. */
  readonly inline: boolean;
}

/** What is left to do for a cluster once an input has been recorded. */
export interface Agenda {
  /** Whether the vote must be decided afresh. */
  readonly decide: boolean;
  /** A node that says it still has the vote. The next decision weighs that first. */
  readonly claimant?: Member | undefined;
  readonly asked?: Asked;
  /** The timer has fired and must be set again, although nothing is decided. */
  readonly rearm?: true;
}

export const NOTHING: Agenda = { decide: false };
export const DECIDE: Agenda = { decide: true };
export const REARM: Agenda = { decide: false, rearm: true };
