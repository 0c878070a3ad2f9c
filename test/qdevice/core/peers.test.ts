import fc from "fast-check";
import { expect, test } from "vitest";
import { type OwnState, Peers } from "../../../src/qdevice/core/paths/peers.js";

const CONFIG = {
  clusterName: "lab",
  algorithm: "ffsplit",
  tieBreaker: { mode: "lowest" },
} as const;

interface Node {
  id?: bigint;
  endpoint?: string;
  listed?: string[];
  /** Its arbitrator has ended, and it does not know yet. */
  stale?: boolean;
  config?: Partial<OwnState["config"]>;
}

/** Nodes that review once a second, in a group that loses nothing unless it is told to. */
function ring(...nodes: Node[]) {
  const machines = nodes.map(() => new Peers());
  const seen = { log: [] as string[], sends: 0, losing: false };
  let nowMs = 0;
  function run(seconds: number) {
    for (let turn = 0; turn < seconds * nodes.length; turn++) {
      nowMs += 1000 / nodes.length;
      const at = turn % nodes.length;
      const { id, endpoint = `host${id}:1`, listed = [endpoint], stale, config } = nodes[at]!;
      const arbitrator = { id, endpoint, aliveMs: stale ? -1 : nowMs - 1 };
      const own = { nodeId: at + 1, config: { ...CONFIG, ...config }, listed, arbitrator };
      const { send: text, events } = machines[at]!.review(own, nowMs);
      if (at === 0) seen.log.push(...events.map(({ level, message }) => `${level} ${message}`));
      if (text !== undefined) seen.sends++;
      if (text === undefined || seen.losing) continue;
      for (const [to, machine] of machines.entries()) {
        machine.hear({ kind: "message", nodeId: at + 1, text }, to + 1, nowMs);
      }
    }
  }
  return { nodes, machines, seen, run };
}

test.each<[string, Node[], RegExp]>([
  ["one arbitrator by two addresses", [{ id: 1n }, { id: 1n, endpoint: "b:1" }], /^$/],
  ["a restart that one node has missed", [{ id: 2n }, { id: 1n, stale: true }], /^$/],
  ["a restart that this node has missed", [{ id: 1n, stale: true }, { id: 2n }], /^$/],
  [
    "two arbitrators",
    [{ id: 1n }, { id: 2n }, { id: 1n }],
    /^error .*ARBITRATORS: host1:1 on nodes 1, 3; host2:1 on node 2\.[^\n]*$/,
  ],
  [
    "two arbitrators behind one address",
    [1n, 2n].map((id) => ({ id, endpoint: "a:1" })),
    /^error .*a:1 \(id 1\) on node 1; a:1 \(id 2\) on node 2/,
  ],
  ["stock's beside ours", [{}, { id: 2n }], /^error .*TWO DIFFERENT ARBITRATORS/],
  ["stock's at two addresses", [{ endpoint: "a:1" }, { endpoint: "b:1" }], /^warn .* may use two/],
  [
    "stock's at two addresses of one name",
    [{ endpoint: "a:1", listed: ["a:1", "b:1"] }, { endpoint: "b:1" }],
    /^$/,
  ],
  ["names in two cases", [{ id: 1n }, { id: 1n, config: { clusterName: "Lab" } }], /^warn .*case/],
  ["the same under stock's", [{}, { config: { clusterName: "Lab" } }], /^error .*CLUSTER NAMES/],
  [
    "names that only Unicode would fold",
    ["é", "É"].map((clusterName) => ({ id: 1n, config: { clusterName } })),
    /^error .*"é" on node 1; "É" on node 2/,
  ],
  [
    "two tie-breakers",
    [{ id: 1n }, { id: 1n, config: { tieBreaker: { mode: "nodeId", nodeId: 2 } } }],
    /^warn .*tie_breaker: lowest on node 1; 2 on node 2/,
  ],
])("%s", (_, nodes, expected) => {
  const { seen, run } = ring(...nodes);
  run(60);
  expect(seen.log.join("\n")).toMatch(expected);
});

test("a lost message is sent again, and then the group falls quiet", () => {
  const { seen, run } = ring({ id: 1n }, { id: 2n });
  seen.losing = true;
  run(10);
  expect(seen.log).toEqual([]);
  seen.losing = false;
  run(10);
  expect(seen.log).toHaveLength(1);
  seen.sends = 0;
  run(60);
  expect(seen.sends).toBe(0);
});

test("a conflict that ends because a node has left is not called mended", () => {
  const { machines, seen, run } = ring({ id: 1n }, { id: 2n });
  run(5);
  machines[0]!.hear({ kind: "members", nodeIds: [1] }, 1, 5000);
  run(1);
  expect(seen.log[1]).toMatch(/^warn .* only because node 2 cannot be compared now/);
});

test("whatever a peer sends, the review goes on and its messages stay short", () => {
  const field = fc.oneof(fc.jsonValue(), fc.constantFrom("lab", "1", "x".repeat(3000)));
  const outlived = fc.oneof(field, fc.array(field));
  const arbitrator = fc.oneof(field, fc.record({ endpoint: field, id: field, outlived }));
  const report = fc.record({ clusterName: field, algorithm: field, tieBreaker: field, arbitrator });
  const texts = fc.oneof(fc.string(), fc.json(), report.map(JSON.stringify));
  fc.assert(
    fc.property(texts, (text) => {
      const { machines, seen, run } = ring({ id: 1n });
      machines[0]!.hear({ kind: "message", nodeId: 2, text }, 1, 0);
      run(2);
      expect(seen.sends).toBeGreaterThan(0);
      for (const line of seen.log) expect(line.length).toBeLessThan(1000);
    }),
    { seed: 1, numRuns: 3000 },
  );
});
