import type { TieBreaker } from "../../../../protocol/values.js";
import type { Choice, Contender, Rule, Voter } from "./algorithm.js";

/** A rule, and a measure under it in which more is better. */
export type Criterion = readonly [Rule, (side: Contender) => number];

const POINTS = { pass: 2, none: 1, fail: 0 } as const;

export function scoreOf(voters: readonly Pick<Voter, "heuristics">[]): number {
  return voters.reduce((sum, { heuristics }) => sum + POINTS[heuristics ?? "none"], 0);
}

export const byScore: Criterion = ["score", ({ voters }) => scoreOf(voters)];
export const byConnected: Criterion = ["connected", ({ voters }) => voters.length];
export const byLastVote: Criterion = ["keepActive", ({ hadVote }) => Number(hadVote)];
export const byLowestId: Criterion = ["lowestFallback", ({ members }) => -Math.min(...members)];

/** The tie-breaker over the nodes that `idsOf` gives, then the lowest id in case it names none. */
export function byTieBreaker(
  tieBreaker: TieBreaker,
  idsOf: (side: Contender) => readonly number[],
): Criterion[] {
  const preferred = (ids: readonly number[]): number => {
    if (tieBreaker.mode === "nodeId") return Number(ids.includes(tieBreaker.nodeId));
    return tieBreaker.mode === "highest" ? Math.max(...ids) : -Math.min(...ids);
  };
  return [
    ["tieBreaker", (side) => preferred(idsOf(side))],
    ["lowestFallback", (side) => -Math.min(...idsOf(side))],
  ];
}

/** Keeps the best under each criterion in turn, until one side is left. */
export function rank(sides: readonly Contender[], criteria: readonly Criterion[]): Choice {
  let tied = sides;
  let rule: Rule = "lone";
  for (const [name, measure] of criteria) {
    if (tied.length === 1) break;
    const best = Math.max(...tied.map(measure));
    tied = tied.filter((side) => measure(side) === best);
    rule = name;
  }
  return { winners: tied.slice(0, 1), rule };
}
