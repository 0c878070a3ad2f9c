import { expect, test, vi } from "vitest";
import { Register } from "../../../src/qnetd/core/register/register.js";
import { QnetdAlerts } from "../../../src/qnetd/status/alerts.js";
import { ABSENT_KEPT_MS, ABSENT_NODES_MAX } from "../../../src/qnetd/status/cluster-memory.js";
import { NODES_PER_PASS_MAX, STANDING_MS } from "../../../src/qnetd/status/finding-watch.js";
import { REMEMBERED_MS, Roster } from "../../../src/qnetd/status/metrics-roster.js";
import { RETURN_MS_MAX } from "../../../src/qnetd/status/own-findings.js";
import { brief, world, type NodeOptions } from "./support.js";

const LOST = ["critical clusterLost"];
const record = (name: string, revoked = false) => ({
  name,
  revokedAtMs: revoked ? 1 : null,
  invitations: [],
  certificates: [{ keyId: "k", nodeId: 1, invitationId: "i", endsAtMs: 0, revoked }],
});

test("a lost cluster stays, with its nodes and names, until it returns", () => {
  const { connect, wait, listed, codes, arbitrator } = world({
    lease: true,
    init: { nodeNames: "1=a 2=b" },
  });
  for (const nodeId of [1, 2]) connect(nodeId).mute();
  wait(60_000);
  expect(arbitrator.clusters.size).toBe(0);
  expect(codes()).toEqual(LOST);
  const { lastSeen, health } = listed()!;
  expect(listed()).toMatchObject({
    configuredNodes: [1, 2],
    nodeNames: { 1: "a" },
    connectedNodes: [],
  });
  expect(health).toMatchObject({
    level: "atRisk",
    headline: { what: "Lost contact", since: lastSeen },
  });
  // It was last heard from a whole lease before it counted as lost.
  expect(Date.parse(lastSeen!)).toBeLessThanOrEqual(Date.now() - 11_000);
  expect(health.findings[0].evidence[0]).toMatch(/^node a fell silent at /);
  for (const nodeId of [1, 2]) connect(nodeId);
  expect(listed()).toMatchObject({ lastSeen: null, health: { level: "ok" } });
});

test.each<[string, NodeOptions, string, string[] | undefined]>([
  ["castvote nodes stop", { lease: true }, "1 stop, 2 stop", undefined],
  ["stock nodes stop", {}, "1 stop, 2 stop", undefined],
  ["stock nodes stop under 2nodelms", { algorithm: "2nodelms" }, "1 stop, 2 stop", undefined],
  ["one after another", { lease: true }, "1 stop, 2 alone, 2 stop", undefined],
  ["the survivor of a crash stops", { lease: true }, "1 crash, 2 alone, 2 stop", undefined],
  ["one stops beside a node that was cut off", { lease: true }, "1 crash, 2 stop", LOST],
  ["the loser of a split stops", { lease: true }, "1 alone, 2 alone, 1 crash, 2 stop", LOST],
  ["the winner of a split stops", { lease: true }, "1 alone, 2 alone, 2 crash, 1 stop", undefined],
  ["the last one is cut off", { lease: true }, "1 stop, 2 alone, 2 crash", LOST],
  ["stock nodes are killed", {}, "1 crash, 2 crash", LOST],
  ["stock nodes without TLS go", { plaintext: true }, "1 stop, 2 stop", ["warning clusterLost"]],
])("%s", (_, options, story, expected) => {
  const { connect, codes, wait } = world(options);
  const nodes = { 1: connect(1), 2: connect(2) };
  for (const [nodeId, verb] of story.split(", ").map((it) => it.split(" "))) {
    if (verb === "alone") nodes[nodeId].report([Number(nodeId)]);
    else nodes[nodeId][verb]();
  }
  expect(codes()).toEqual(expected);
  wait(60_000);
  expect(codes()).toEqual(expected);
});

test("stopping the one node in sight does not end the alarm over those that were working", () => {
  const { connect, health, codes, dismiss } = world({ size: 4, lease: true });
  const [last, ...others] = [4, 1, 2, 3].map((nodeId) => connect(nodeId));
  for (const node of others) node.crash();
  last.report([4]).stop();
  expect(codes()).toEqual(LOST);
  expect(health().findings[0].problem).toContain("nodes 1, 2, 3 went without being stopped");
  connect(4, { ring: [4] }).stop();
  expect(codes()).toEqual(LOST);
  dismiss();
  connect(4, { ring: [4] }).stop();
  expect(codes()).toBeUndefined();
});

test("a cluster that has turned TLS off is not hidden by its own retired record", () => {
  const { connect, codes, dismiss, wait } = world({ lease: true, size: 1 });
  connect(1).stop();
  wait(60_000);
  connect(1, { plaintext: true }).crash();
  expect(codes()).toEqual(LOST);
  expect([dismiss(), codes()]).toEqual([true, undefined]);
});

test("one pass looks at only so many nodes, and every cluster has its turn", () => {
  const [size, count] = [1000, 20];
  const { connect, recorder, wait, told } = world({ size, lease: true });
  for (let at = 0; at < count; at++) connect(1, { name: `c${at}` }).crash();
  const looks = vi.spyOn(recorder, "listed");
  wait(1000);
  expect(looks).toHaveBeenCalledTimes(NODES_PER_PASS_MAX / size);
  wait(3 * STANDING_MS);
  expect(told("finding")).toHaveLength(count);
});

test("a cluster that left while split says why it stays, and dismissing it frees no refused side", () => {
  const { connect, wait, health, listed, dismiss } = world({ algorithm: "lms" });
  const [keeper, refused] = [connect(1, { ring: [1] }), connect(2, { ring: [2] })];
  keeper.crash();
  refused.stop();
  wait(60_000);
  expect(health().level).toBe("atRisk");
  expect(JSON.stringify(health())).toMatch(
    /stays on record.*keeping the vote.*one partition again.*arbitrator restarts/,
  );
  expect([dismiss(), listed()]).toEqual([true, undefined]);
  connect(2, { ring: [2] });
  expect(listed()).toMatchObject({ decision: { rule: "keptVote" }, nodes: [{ vote: "nack" }] });
});

test("the core forgets a cluster that was split once it has merged and gone", () => {
  const { connect, wait, arbitrator } = world({ algorithm: "lms" });
  for (const node of [connect(2, { ring: [2] }), connect(1, { ring: [1] })].reverse()) node.crash();
  wait(60_000);
  expect(arbitrator.clusters.size).toBe(1);
  for (const node of [1, 2].map((nodeId) => connect(nodeId).report([1, 2], 12n))) node.crash();
  wait(60_000);
  expect(arbitrator.clusters.size).toBe(0);
});

test("dismissing leaves a hold running, and does nothing to a connected cluster", () => {
  const { connect, listed, dismiss } = world();
  const holder = connect(1, { ring: [1] });
  expect(dismiss()).toBe(false);
  holder.crash();
  expect([dismiss("C"), listed()]).toEqual([true, undefined]);
  connect(2, { ring: [2] });
  expect(listed()!.decision.state).toBe("waiting");
});

test("a lost cluster is forgotten after the limit, and a retired one has series for a day", () => {
  const { connect, wait, codes, recorder, now, told } = world({ size: 1 });
  connect(1).crash();
  connect(1, { name: "stopped" }).stop();
  const rows = () =>
    [...new Roster(true).rows(recorder, now, () => undefined)].flatMap((row) =>
      row ? `${row.cluster} ${row.retired}` : [],
    );
  expect(rows()).toEqual(["c false", "stopped true"]);
  wait(REMEMBERED_MS);
  expect(rows()).toEqual(["c false"]);
  wait(ABSENT_KEPT_MS - REMEMBERED_MS - 1);
  expect(codes()).toContain(LOST[0]);
  wait(1);
  expect(recorder.memory.names()).toEqual([]);
  expect(told("finding")).toMatchObject([{ standing: true }, { standing: false }]);
});

test("strangers neither displace a certified cluster, nor delay or end its alarm", () => {
  const { connect, wait, codes, recorder, listed, dismiss, told } = world();
  const nodes = [connect(1), connect(2)];
  const flood = (prefix: string) => {
    for (let at = 0; at < 0.3 * ABSENT_NODES_MAX.strangers; at++)
      connect(1, { name: prefix + at, plaintext: true }).crash();
  };
  flood("before");
  for (const node of nodes) node.crash();
  flood("after");
  wait(STANDING_MS + 1000);
  expect(told("finding")).toMatchObject([{ cluster: "c", code: "clusterLost" }]);
  wait(10_000);
  expect(recorder.memory.names()).toHaveLength(1 + ABSENT_NODES_MAX.strangers / 2);

  const impostors = () => [1, 2].map((nodeId) => connect(nodeId, { plaintext: true, lease: true }));
  const first = impostors();
  expect(codes()).toEqual(LOST);
  for (const node of first) node.stop();
  expect(listed()).toMatchObject({ verified: true, health: { level: "atRisk" } });
  impostors();
  expect([dismiss(), codes()]).toEqual([true, []]);
});

test("revoking a lost cluster ends the alarm", () => {
  const { connect, listed, recorder } = world();
  connect(1).crash();
  recorder.retireRevoked(new Register([record("c"), record("other", true)]), 0);
  expect(listed()).toBeDefined();
  recorder.retireRevoked(new Register([record("c", true)]), 0);
  expect(listed()).toBeUndefined();
});

test("after a restart, joined clusters that stay away get a warning", () => {
  const register = new Register([record("c"), record("away"), record("out", true)]);
  const { connect, wait, own, dismiss } = world({}, {}, register);
  connect(1);
  connect(1, { name: "away", plaintext: true });
  wait(RETURN_MS_MAX - 1000);
  expect(own()).toEqual([]);
  wait(1000);
  expect(own().map(brief)).toEqual(["warning clustersUnseen"]);
  expect(own()[0].problem).toContain('cluster "away", which');
  expect(own("c")).toEqual([]);
  expect([dismiss("away"), own()]).toEqual([true, []]);
});

test("a critical finding is an alert once it has stood, and again when it ends", () => {
  const { connect, wait, told, dismiss } = world({ lease: true });
  const alerts = () => told("finding").flatMap((event) => new QnetdAlerts().step(event, 0));
  const crashBoth = () => [connect(1), connect(2)].forEach((node) => node.crash());
  crashBoth();
  wait(STANDING_MS - 1000);
  for (const node of [connect(1), connect(2)]) {
    wait(2000);
    node.crash();
  }
  wait(STANDING_MS - 1000);
  expect(alerts()).toEqual([]);
  wait(60_000);
  dismiss();
  wait(1000);
  const about = { cluster: "c", nodeId: 0, verified: true, name: "castvote-finding" };
  expect(alerts()).toMatchObject([
    { ...about, value: "clusterLost", reason: expect.stringContaining("`castvote dismiss c`") },
    { ...about, value: "clusterLost-cleared" },
  ]);
});
