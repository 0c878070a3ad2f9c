import { expect, test } from "vitest";
import { ALGORITHMS, type AlgorithmName } from "../../../src/protocol/values.js";
import type { Message } from "../../../src/protocol/messages.js";
import { Arbitrator } from "../../../src/qnetd/core/arbitrator.js";
import { policyOf, QNETD_DEFAULTS } from "../../../src/qnetd/settings.js";
import { clusterSnapshot } from "../../../src/qnetd/status/snapshot.js";
import { init, nodeList, preinit } from "../../support/wire-client.js";

/** Stock nodes, each of which reports `members`, at an arbitrator that started long ago. */
function cluster(algorithm: AlgorithmName, size: number, members: number[], connected = members) {
  const arbitrator = new Arbitrator(policyOf(QNETD_DEFAULTS), -1e9, 1n);
  const configured = Array.from({ length: size }, (_, at) => at + 1);
  const join = (id: number, ids: number[], ringId = { nodeId: 1, seq: 4n }) => {
    arbitrator.step({ kind: "opened", id, address: "here" }, 0);
    const frames: Message[] = [
      preinit("c"),
      init({ nodeId: id, algorithm: ALGORITHMS[algorithm] }),
      nodeList("initialConfig", configured),
      nodeList("membership", ids, { ringId }),
    ];
    for (const frame of frames) arbitrator.step({ kind: "frame", id, frame }, 0);
  };
  for (const id of connected) join(id, members);
  return {
    join,
    clusters: arbitrator.clusters,
    drop: (id: number) => arbitrator.step({ kind: "closed", id, closeNotify: false }, 0),
    wake: (nowMs: number) => arbitrator.step({ kind: "wake", cluster: "c" }, nowMs),
    at: (nowMs = 0) => clusterSnapshot(arbitrator.clusters.get("c")!, nowMs),
  };
}

test.each<[Parameters<typeof cluster>, string, boolean | null]>([
  [["ffsplit", 2, [1, 2]], "ok", true],
  [["ffsplit", 2, [1, 2], [2]], "atRisk", false],
  [["ffsplit", 4, [1, 2, 3, 4], [1]], "ok", true],
  [["ffsplit", 3, [1]], "down", false],
  [["ffsplit", 4, [1]], "atRisk", null],
  [["lms", 4, [1, 2]], "ok", true],
  [["lms", 4, [1]], "atRisk", false],
])("%j is %s", (given, level, survivesNodeLoss) => {
  expect(cluster(...given).at().health).toMatchObject({ level, survivesNodeLoss });
});

test("shows whose hold is waited for, and for how long", () => {
  const { join, drop, at } = cluster("ffsplit", 2, [1]);
  drop(1);
  expect(at()).toMatchObject({ algorithm: null, health: { survivesNodeLoss: null } });
  join(2, [2], { nodeId: 2, seq: 8n });
  const snapshot = at(38_000);
  expect(snapshot).toMatchObject({
    holds: [{ nodeId: 1, kind: "granted", connected: false, leftMs: 100_000 }],
    decision: { state: "waiting", reason: expect.stringContaining("100.0 s for node 1") },
    nodes: [{ nodeId: 2, vote: null, lease: null }],
  });
  expect(JSON.parse(JSON.stringify(snapshot))).toStrictEqual(snapshot);
});

test("says why a cluster that left while split stays on record, and what ends that", () => {
  const { join, drop, wake, at, clusters } = cluster("lms", 2, [1]);
  join(2, [2], { nodeId: 2, seq: 8n });
  drop(2);
  drop(1);
  expect(JSON.stringify(at().health)).not.toContain("stays on record");
  wake(1e6);
  expect(at(1e6).health.level).toBe("atRisk");
  expect(JSON.stringify(at(1e6).health)).toMatch(
    /stays on record.*keeping the vote.*one partition again.*arbitrator restarts/,
  );
  for (const id of [1, 2]) join(id, [1, 2], { nodeId: 1, seq: 12n });
  for (const id of [1, 2]) drop(id);
  wake(2e6);
  expect(clusters.size).toBe(0);
});
