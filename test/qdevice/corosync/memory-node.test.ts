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

/** Two of four nodes, which need the vote, in a ring whose token moves only when it is told to. */
function pair() {
  const nodes = [1, 2].map((nodeId) => new MemoryNode(nodeId, SETTINGS, neverRings));
  const rounds: (() => void)[] = [];
  const passToken = () => rounds.splice(0).forEach((done) => done());
  const form = (seq: bigint) => {
    rounds.length = 0;
    const ring = new MemoryRing(nodes, seq, (_ring, done) => rounds.push(done));
    for (const node of nodes) node.enter(ring);
  };
  const node = nodes[0]!;
  form(1n);
  node.register(() => undefined);
  passToken();
  passToken();
  const poll = (castVote: boolean) => node.poll(castVote, node.ring!.ringId);
  return { node, poll, passToken, form };
}

test("a poll changes the flag at once, and quorum when the token has gone round", () => {
  const { node, poll, passToken } = pair();
  for (const castVote of [true, false]) {
    poll(castVote);
    expect(node).toMatchObject({ countsVote: castVote, quorate: !castVote });
    passToken();
    expect(node.quorate).toBe(castVote);
    expect(node.info).toEqual({ quorate: castVote, quorum: 3, nodeVotes: 2 });
  }
});

test("a vote gained on a broken ring comes back after the change, though it was withdrawn", () => {
  const { node, poll, passToken, form } = pair();
  poll(true);
  form(2n);
  poll(false);
  passToken();
  expect(node).toMatchObject({ changing: false, countsVote: false, quorate: false });
  passToken();
  expect(node).toMatchObject({ countsVote: true, quorate: true, broughtBack: true });
});
