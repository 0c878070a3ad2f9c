import { expect, test } from "vitest";
import { MemoryNode, MemoryRing } from "../../../src/qdevice/corosync/memory-node.js";

const SETTINGS = {
  nodeCount: 4,
  deviceVotes: 1,
  timeoutMs: 1,
  syncTimeoutMs: 1,
  waitForAll: false,
};
const neverRings = () => () => undefined;

test("the corosync in memory tallies the members of its own ring", () => {
  const nodes = [1, 2, 3].map((nodeId) => new MemoryNode(nodeId, SETTINGS, neverRings));
  MemoryRing.form(nodes);
  for (const node of nodes.slice(0, 2)) {
    node.register(() => undefined);
    node.poll(node.nodeId === 1, node.ring!.ringId);
  }
  expect(nodes[0]!.tally([1, 2, 3])).toEqual({
    quorum: 3,
    deviceVotes: 1,
    members: [
      { nodeId: 1, votes: 1, device: "voting" },
      { nodeId: 2, votes: 1, device: "notVoting" },
      { nodeId: 3, votes: 1, device: "absent" },
    ],
  });
  expect(nodes[0]!.tally([1, 4])).toBeUndefined();
});
