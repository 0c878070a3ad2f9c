import fc from "fast-check";
import { describe, expect, test } from "vitest";
import type { Contest, Contender } from "../../../src/qnetd/core/voting/algorithms/algorithm.js";
import { ALGORITHM_BY_NAME } from "../../../src/qnetd/core/voting/algorithms/index.js";
import { Story } from "./story.js";

const SEED = 5403;

const nodeId = fc.oneof(
  fc.integer({ min: 1, max: 12 }),
  fc.integer({ min: 2 ** 31 - 2, max: 2 ** 31 + 2 }),
  fc.integer({ min: 2 ** 32 - 4, max: 2 ** 32 - 1 }),
  fc.integer({ min: 1, max: 2 ** 32 - 1 }),
);
const node = fc.record({
  nodeId,
  side: fc.nat(3),
  connected: fc.constantFrom(true, true, true, false),
  heuristics: fc.constantFrom(undefined, undefined, "pass", "fail"),
  newcomer: fc.boolean(),
});

/** Random sides are seldom equal, so half of the clusters are dealt into two halves. */
const nodesOf = (maxLength: number) =>
  fc
    .tuple(
      fc.uniqueArray(node, { minLength: 1, maxLength, size: "max", selector: (n) => n.nodeId }),
      fc.boolean(),
    )
    .map(([nodes, halved]) => (halved ? nodes.map((n, i) => ({ ...n, side: i % 2 })) : nodes));

const contests = fc
  .record({
    nodes: fc.oneof(nodesOf(4), nodesOf(8), nodesOf(40)),
    tie: fc.oneof(fc.constantFrom("lowest", "highest"), fc.nat(8)),
    keepActive: fc.boolean(),
    past: fc.array(fc.constantFrom("none", "none", "had", "holds"), { minLength: 4, maxLength: 4 }),
  })
  .map(({ nodes, tie, keepActive, past }): Contest => {
    const sides = past.map((history, side) => ({
      ringId: { nodeId: side, seq: 1n },
      listedCount: nodes.length,
      members: nodes.filter((n) => n.side === side).map((n) => n.nodeId),
      voters: nodes.filter((n) => n.side === side && n.connected),
      hadVote: history !== "none",
      holdsVote: history === "holds",
    }));
    return {
      sides: sides.filter(({ voters }) => voters.length > 0),
      keepActive,
      tieBreaker:
        typeof tie === "number"
          ? { mode: "nodeId", nodeId: nodes[tie]?.nodeId ?? 99 }
          : { mode: tie },
    };
  })
  .filter(({ sides }) => sides.length > 0);

/** The manual's rules as duels: the winner is the side that beats every other. */
function naiveWinners(algorithm: string, contest: Contest) {
  const { sides, tieBreaker, keepActive } = contest;
  const ffsplit = algorithm === "ffsplit";
  const guarded = !ffsplit && sides.some((p) => p.holdsVote);
  const voters = (p: Contender) => p.voters.filter((v) => !guarded || p.holdsVote || !v.newcomer);
  const count = (p: Contender, result: string) =>
    voters(p).filter((v) => v.heuristics === result).length;
  const score = (p: Contender) => voters(p).length + count(p, "pass") - count(p, "fail");
  const ids = (p: Contender) => (ffsplit ? p.members : voters(p).map((v) => v.nodeId));
  const beats = (a: Contender, b: Contender) => {
    if (score(a) !== score(b)) return score(a) > score(b);
    if (voters(a).length !== voters(b).length) return voters(a).length > voters(b).length;
    if ((keepActive || !ffsplit) && a.hadVote !== b.hadVote) return a.hadVote;
    if (tieBreaker.mode === "highest") return ids(a).some((x) => ids(b).every((y) => x > y));
    if (tieBreaker.mode === "nodeId" && ids(a).includes(tieBreaker.nodeId)) return true;
    if (tieBreaker.mode === "nodeId" && ids(b).includes(tieBreaker.nodeId)) return false;
    return ids(a).some((x) => ids(b).every((y) => x < y));
  };
  const able = sides.filter((p) =>
    ffsplit ? 2 * p.members.length >= p.listedCount : voters(p).length > 0,
  );
  return able.filter((a) => able.every((b) => a === b || beats(a, b)));
}

describe.each([
  ["ffsplit", ["majority", "minority"]],
  ["lms", ["newcomer"]],
] as const)("%s", (algorithm, ownRules) => {
  test("chooses as a naive version does", () => {
    const rules = new Set<string>();
    const property = fc.property(contests, (contest) => {
      const { winners, rule } = ALGORITHM_BY_NAME[algorithm].choose(contest);
      rules.add(rule);
      expect(winners).toEqual(naiveWinners(algorithm, contest));
    });
    fc.assert(property, { seed: SEED, numRuns: 5000 });
    const shared = ["lone", "score", "connected", "keepActive", "tieBreaker", "lowestFallback"];
    expect(rules).toEqual(new Set([...ownRules, ...shared]));
  });

  test.each(["a split", "a restart"])("the order of reports after %s is of no account", (event) => {
    const cases = nodesOf(7).chain((nodes) =>
      fc.record({
        nodes: fc.constant(nodes),
        order: fc.shuffledSubarray(nodes, { minLength: nodes.length }),
        flags: fc.subarray(["lease", "keep-active", "tie=highest"]),
      }),
    );
    const property = fc.property(cases, ({ nodes, order, flags }) => {
      const list = (some: typeof nodes) => some.map((n) => n.nodeId).join();
      const sideOf = (side: number) => nodes.filter((n) => n.side === side);
      const story = new Story();
      story.run(["cluster", algorithm, list(nodes), ...flags].join(" "));
      story.run(event === "a split" ? `connect ${list(nodes)}` : "restart");
      for (const { nodeId, side, heuristics } of order) {
        const verb = event === "a split" ? "report" : "connect";
        const result = heuristics ? ` ${heuristics}=${nodeId}` : "";
        story.run(`${verb} ${nodeId} ring=2 members=${list(sideOf(side))}${result}`);
      }
      const [winner] = naiveWinners(algorithm, {
        sides: [...new Set(nodes.map((n) => n.side))].map((side) => ({
          ringId: { nodeId: side, seq: 2n },
          members: sideOf(side).map((n) => n.nodeId),
          listedCount: nodes.length,
          voters: sideOf(side),
          hadVote: false,
          holdsVote: false,
        })),
        tieBreaker: { mode: flags.includes("tie=highest") ? "highest" : "lowest" },
        keepActive: false,
      });
      const votes = nodes.map((n) => [
        n.nodeId,
        winner?.members.includes(n.nodeId) ? "ack" : "nack",
      ]);
      expect(story.votes).toEqual(Object.fromEntries(votes));
    });
    fc.assert(property, { seed: SEED, numRuns: 300 });
  });
});
