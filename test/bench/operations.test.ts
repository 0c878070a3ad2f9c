import { expect, test } from "vitest";
import { after, type Cluster, type Operation } from "../../bench/operations/cluster.js";
import { judge } from "../../bench/operations/judge.js";
import { planEpisode, planRun } from "../../bench/operations/plan.js";
import type { NodeRecord, StepRecord } from "../../bench/operations/records.js";

const WHOLE: Cluster = {
  algorithm: "lms",
  arbitrator: "castvote",
  flavours: ["castvote", "castvote", "castvote"],
  listed: [1, 2],
  up: [1, 2],
  parted: [],
  stray: undefined,
  heuristics: false,
};
const ONE_DOWN: Cluster = { ...WHOLE, listed: [1, 2, 3] };

function recordOf(node: Partial<NodeRecord>, rest: Partial<StepRecord> = {}): StepRecord {
  const well = { quorateBefore: true, stayedQuorate: true, atWork: true, hasVote: true };
  const nodes = [{ number: 1, idleMs: 0, ...well, ...node }];
  return { nodes, doubleQuorumMs: 0, ended: [], startsMs: [], ...rest };
}

/** Node 2 goes, and under stock node 1 never notices. */
function verdicts(before: Cluster, kind: "stop" | "powerOff", ours: StepRecord): string[] {
  const operation: Operation = { kind, node: 2 };
  const states = { before, after: after(before, operation) };
  const step = { number: 1, moves: [{ pauseTimeouts: 0, operation, ...states }], ...states };
  return judge({ stock: recordOf({}), ours }, { step, recent: [], timeoutMs: 4000 }, 1000).map(
    (difference) => difference.exception?.name.split(":")[0] ?? difference.kind,
  );
}

test.each([
  [[], recordOf({ idleMs: 900 })],
  [["late"], recordOf({ idleMs: 1100 })],
  [["start"], recordOf({ idleMs: 1400 }, { startsMs: [500] })],
  [["late"], recordOf({ idleMs: 1600 }, { startsMs: [500] })],
  [["lost quorum"], recordOf({ stayedQuorate: false })],
  [["no quorum"], recordOf({ stayedQuorate: false, atWork: false })],
  [["no vote"], recordOf({ hasVote: false })],
  [["double quorum"], recordOf({}, { doubleQuorumMs: 1 })],
  [["ended"], recordOf({}, { ended: [1] })],
])("the comparison with stock gives %j", (expected, ours) => {
  expect(verdicts(WHOLE, "stop", ours)).toEqual(expected);
});

test("a hold excuses only a bounded delay, after a node that needed the vote has vanished", () => {
  const late = recordOf({ idleMs: 5000 });
  expect(verdicts(ONE_DOWN, "powerOff", late)).toEqual(["hold"]);
  expect(verdicts(ONE_DOWN, "stop", late)).toEqual(["late"]);
  expect(verdicts(WHOLE, "powerOff", late)).toEqual(["late"]);
  expect(verdicts(ONE_DOWN, "powerOff", recordOf({ idleMs: 9000 }))).toEqual(["late"]);
  const dipped = recordOf({ stayedQuorate: false });
  expect(verdicts(ONE_DOWN, "powerOff", dipped)).toEqual(["lost quorum"]);
});

test("a replay of part of an episode has the steps that the whole run had", () => {
  const run = planRun(7, 100);
  expect(run.flatMap(({ steps }) => steps)).toHaveLength(100);
  expect(planEpisode(7, 3, 5).steps).toEqual(run[2]?.steps.slice(0, 5));
  expect(planRun(8, 100)).not.toEqual(run);
});
