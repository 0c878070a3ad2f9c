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

/** Whether two decisions would read alike, but for the time left. */
export function sameDecision(a: Decision, b: Decision): boolean {
  return (
    a.state === b.state &&
    a.grounds === b.grounds &&
    sameItems(a.winner, b.winner, (x, y) => x === y) &&
    sameItems(a.obstacles, b.obstacles, (x, y) => x.kind === y.kind && x.nodeId === y.nodeId)
  );
}

function sameItems<Item>(
  a: readonly Item[],
  b: readonly Item[],
  same: (x: Item, y: Item) => boolean,
): boolean {
  return a.length === b.length && a.every((item, index) => same(item, b[index] as Item));
}
