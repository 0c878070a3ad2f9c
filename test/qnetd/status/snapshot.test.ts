import { expect, test, vi } from "vitest";
import type { AlgorithmName } from "../../../src/protocol/values.js";
import { ORDINARY_WAIT_MS_MAX, RECOUNTED_MS } from "../../../src/qnetd/status/quorum.js";
import { world } from "./support.js";

const NAMED = { lease: true, init: { nodeNames: "1=a 2=b 3=<c> 4=d" } };

test.each<[[AlgorithmName, number, number[], number[]?], string, boolean | null, string[]]>([
  [["ffsplit", 2, [1, 2]], "ok", true, []],
  [["ffsplit", 2, [1, 2], [2]], "atRisk", false, ["qdeviceMissing"]],
  [["ffsplit", 4, [1, 2, 3, 4], [1]], "ok", true, ["qdeviceMissing"]],
  [["ffsplit", 3, [1]], "down", false, ["nodeMissing", "noVote", "oddNodes"]],
  [["ffsplit", 4, [1]], "atRisk", null, ["nodeMissing", "noVote"]],
  [["lms", 4, [1, 2]], "ok", true, ["nodeMissing"]],
  [["lms", 4, [1]], "atRisk", false, ["nodeMissing"]],
])("%j is %s", ([algorithm, size, ring, connected = ring], level, survivesNodeLoss, codes) => {
  const { connect, health } = world({ algorithm, size, ring });
  for (const nodeId of connected) connect(nodeId);
  expect(health()).toMatchObject({ level, survivesNodeLoss });
  expect(health().findings.map(({ code }) => code)).toEqual(codes);
  expect(health().headline).toMatchObject({
    what: expect.stringMatching(/^[A-Z]/),
    vote: expect.stringContaining("the vote"),
  });
});

test("what a cluster would survive is a warning, but a side that has stopped is critical", () => {
  const { connect, codes, health } = world({ algorithm: "lms", size: 4, ring: [1, 2, 3] });
  for (const nodeId of [1, 2, 3]) connect(nodeId);
  expect([health().level, codes()]).toEqual(["ok", ["warning nodeMissing"]]);
  connect(4, { ring: [4] });
  expect([health().level, codes()]).toEqual(["ok", ["critical split"]]);
});

test("the test algorithm is named as the cause", () => {
  const { connect, codes, health } = world({ algorithm: "test" });
  for (const nodeId of [1, 2]) connect(nodeId);
  expect(codes()).toEqual(["critical testAlgorithm"]);
  expect(health()).toMatchObject({ level: "atRisk", headline: { what: "Unsafe algorithm" } });
});

test("a lost node's time is its own, and not that of another change", ({ onTestFinished }) => {
  vi.useFakeTimers({ toFake: ["Date"], now: Date.parse("2030-01-01T00:00Z") });
  onTestFinished(() => void vi.useRealTimers());
  const { connect, health, wait } = world({ size: 4, lease: true });
  const [a, b, c, d] = [1, 2, 3, 4].map((nodeId) => connect(nodeId));
  const at = (time: string, ring: number[], seq: bigint, nodes: (typeof a)[]) => {
    wait(1000);
    vi.setSystemTime(Date.parse(`2030-01-01T${time}Z`));
    for (const node of nodes) node.report(ring, seq);
  };
  d.stop();
  at("01:00", [1, 2, 3], 8n, [a, b, c]);
  c.stop();
  at("02:00", [1, 2], 12n, [a, b]);
  at("03:00", [1, 2, 3], 16n, [a, b, connect(3, { ring: [3] })]);
  expect(health().headline).toMatchObject({
    what: "Lost node 4",
    since: "2030-01-01T01:00:00.000Z",
  });
});

test("decisions and departures use the nodes' names", () => {
  const { connect, listed, told } = world(NAMED);
  const [a, b] = [connect(1), connect(2)];
  a.report([1]);
  b.report([2]);
  expect(listed()!.decision.reason).toMatch(/^The vote goes to node a: .* Node a: .*; node b: /);
  a.crash();
  expect(told("left")[0].message).toContain("node a lost its connection");
  expect(told("decision").at(-1)!.message).toMatch(/will go to node b: .* for node a, which/);
});

test("shows whose hold is waited for, and for how long", () => {
  const { connect, listed, wait } = world({ init: { heartbeatMs: 60_000 } });
  connect(1, { ring: [1] }).crash();
  expect(listed()).toMatchObject({ algorithm: null, health: { survivesNodeLoss: null } });
  connect(2, { ring: [2] });
  wait(38_000);
  const snapshot = listed();
  expect(snapshot).toMatchObject({
    holds: [{ nodeId: 1, kind: "granted", connected: false, leftMs: 100_000 }],
    decision: { state: "waiting", reason: expect.stringContaining("100.0 s for node 1") },
    nodes: [{ nodeId: 2, vote: null, lease: null }],
    health: { level: "down" },
  });
  expect(JSON.parse(JSON.stringify(snapshot))).toStrictEqual(snapshot);
});

test("a split and its merge are each one event, and the headline names who has the vote", () => {
  const { connect, health, codes, told, listed, wait } = world(NAMED);
  const [a, b] = [connect(1), connect(2)];
  expect(listed()).toMatchObject({
    lastSeen: null,
    health: { headline: { vote: "all nodes have the vote" } },
  });
  expect(listed()!.nodeNames).toEqual({ 1: "a", 2: "b", 4: "d" });
  a.report([1]);
  expect(codes()).toEqual(["note unsettled"]);
  b.report([2]);
  wait(1000);
  const { since } = health().headline!;
  expect(since).toMatch(/^\d{4}-/);
  b.stop();
  const back = connect(2, { ring: [2] }).report([2]);
  expect(health().headline).toEqual({ what: "Split", since, vote: "node a has the vote" });
  expect(codes()).toEqual(["critical split"]);
  for (const node of [a, back]) node.report([1, 2], 12n);
  expect(told("split", "merge")).toMatchObject([
    { sides: [[1], [2]], message: 'Cluster "c" has split: node a | node b.' },
    { type: "merge", sides: [[1, 2]] },
  ]);
});

test("a failover is a handover while corosync pauses for it, and no split", () => {
  const { connect, health, codes, wait, told } = world(NAMED);
  const [a, b] = [connect(1), connect(2)];
  b.says(true);
  a.crash();
  b.report([2]);
  expect(codes()).toEqual(["critical nodeMissing", "warning handover"]);
  expect(health()).toMatchObject({
    level: "atRisk",
    headline: { what: "Lost node a", vote: "the vote is on its way to node b" },
  });
  wait(12_000);
  expect(codes()).toEqual(["critical nodeMissing"]);
  expect(told("split")).toEqual([]);
});

test("a side that waits for the vote without quorum is down, however short the wait", () => {
  const { connect, health, codes } = world(NAMED);
  const a = connect(1, { ring: [1] });
  connect(2, { ring: [2] }).says(false);
  a.crash();
  expect(health().level).toBe("down");
  expect(codes()).toEqual(["critical nodeMissing", "critical noVote"]);
  expect(health().findings[1].problem).toMatch(/node b, has 1 of the 2 .* in 11.0 s, when node a/);
});

test("reports that stay in conflict are down once no side has had the votes for too long", () => {
  const { connect, health, wait } = world();
  const [a] = [connect(1), connect(2)];
  a.report([1]);
  wait(ORDINARY_WAIT_MS_MAX + 1000);
  expect(health()).toMatchObject({ level: "unknown", findings: [{ severity: "warning" }] });

  const four = world({ size: 4 });
  const nodes = [1, 2, 3].map((nodeId) => four.connect(nodeId));
  nodes.forEach((node, at) => node.report(at === 0 ? [1, 2] : [2, 3]));
  expect(four.health().level).toBe("unknown");
  four.wait(ORDINARY_WAIT_MS_MAX + 1000);
  expect(four.health().level).toBe("down");
});

test("nodes that stopped in order are not taken to have quorum unseen", () => {
  const { connect, health } = world({ size: 4, lease: true });
  const [first, ...rest] = [1, 2, 3, 4].map((nodeId) => connect(nodeId));
  for (const node of rest) node.stop();
  first.report([1]);
  expect(health().level).toBe("down");
});

test("a lost node that may keep the vote may have quorum, and the summary says so", () => {
  const { connect, health, wait } = world({ algorithm: "lms" });
  const keeper = connect(1, { ring: [1] });
  connect(2, { ring: [2] });
  keeper.crash();
  wait(20_000);
  expect(health()).toMatchObject({
    survivesNodeLoss: null,
    summary: expect.stringMatching(
      /No connected side has quorum.*Node 1 .*If not, the cluster is down/,
    ),
    headline: { vote: "a lost node may be keeping the vote" },
  });
  expect(health().findings[1].remedy).toContain("restart corosync on the other");
});

test.each([
  [2, false, "down", "corosync on node 1 reports none"],
  [3, true, "atRisk", "Corosync reports quorum"],
])(
  "one of %i nodes that says quorate=%s is believed over the usual count",
  (size, quorate, level, summary) => {
    const { connect, health, wait } = world({ size, ring: [1] });
    connect(1).says(quorate);
    expect(health().level).not.toBe(level);
    wait(RECOUNTED_MS);
    expect(health()).toMatchObject({ level, summary: expect.stringContaining(summary) });
  },
);

test.each([
  [[false, true], ["critical arbitratorOnNode"]],
  [[true, true], []],
  [[false, false], []],
  [[true], ["critical qdeviceMissing"]],
])("nodes on the arbitrator's own host: %j", (locals, expected) => {
  const { connect, codes, health } = world(NAMED);
  locals.forEach((isLocal, at) => connect(at + 1, { isLocal }));
  expect(codes()).toEqual(expected);
  expect(health().level).toBe(expected.length > 0 ? "atRisk" : "ok");
});
