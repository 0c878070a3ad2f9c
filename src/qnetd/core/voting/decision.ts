import type { DecisionRule, DecisionState } from "../events.js";

/** A node that the winner is waiting for. */
export interface Obstacle {
  readonly nodeId: number;
  /**
   * `nack`: it is giving the vote up. `hold`: it is out of reach with
   * the vote. `restart`: it may have had the vote from the arbitrator's last run.
   */
  readonly kind: "nack" | "hold" | "restart";
  /** When the wait ends if nothing more is heard from the node. */
  readonly untilMs: number;
}

export interface Decision {
  readonly state: DecisionState;
  readonly rule: DecisionRule | undefined;
  readonly winner: readonly number[];
  /** Why, in words that follow a colon. */
  readonly grounds: string;
  readonly obstacles: readonly Obstacle[];
}

export function unsettled(why: string): Decision {
  return { state: "unsettled", rule: undefined, winner: [], grounds: why, obstacles: [] };
}
