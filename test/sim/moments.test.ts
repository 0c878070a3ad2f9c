/** Chance rarely hits the instant in which a poll or an echo is under way, so these try each one. */
import { describe, expect, test } from "vitest";
import { Ballot } from "../../src/qdevice/core/voting/ballot.js";
import type { NodeHost } from "./node-host.js";
import { Random } from "./random.js";
import { configOf, type Setup, usualSetup } from "./setup.js";
import { World } from "./world.js";

const T = 5000;
const SLACK_MS = T / 10;
/** More than the two nodes and the arbitrator take over one round of echoes. */
const STEPS_PER_ROUND = 50;

/** A split cluster, stopped after each step of a round of echoes. Node 1 has the vote. */
function* eachMoment(changes: Partial<Setup> = {}, prepare?: (world: World) => void) {
  for (let steps = 0; steps < STEPS_PER_ROUND; steps++) {
    const setup = { ...usualSetup(["castvote", "castvote"], T), ...changes };
    const world = new World(setup, new Random(1), true);
    world.run(T, () => world.settled);
    world.nodes[1].segment = 1;
    world.totem.reconsider();
    world.run(T);
    prepare?.(world);
    world.run(2 * T);
    expect(world.settled && world.nodes[0].countsVote).toBe(true);
    const startMs = world.timeline.nowMs;
    for (let step = 0; step < steps; step++) world.timeline.step(Infinity);
    if (steps === STEPS_PER_ROUND - 1)
      expect(world.timeline.nowMs - startMs).toBeGreaterThan(T / 5);
    yield world;
  }
}

function reload(node: NodeHost, timeoutMs: number) {
  node.reload(configOf(node.world.setup, timeoutMs));
}

function pause(process: NodeHost["corosync"], world: World, forMs = SLACK_MS / 2) {
  process.freeze();
  world.timeline.after(forMs, () => process.thaw());
}

const ON_THE_NODE = {
  "a reload that changes nothing": (node: NodeHost) => reload(node, T),
  "a slightly longer timeout": (node: NodeHost) => reload(node, T + 1),
  "a much longer timeout": (node: NodeHost) => reload(node, 6 * T),
  "a shorter timeout": (node: NodeHost) => reload(node, 1500),
  "a pause of the daemon": ({ daemon, world }: NodeHost) => pause(daemon.process, world),
  "a pause of corosync": ({ corosync, world }: NodeHost) => pause(corosync, world),
  "a stall of the daemon": ({ daemon, world }: NodeHost) => pause(daemon.process, world, 0.3 * T),
  "a stall of corosync": ({ corosync, world }: NodeHost) => pause(corosync, world, 0.3 * T),
};
const ON_THE_WAY = {
  "a reset at the node": ({ daemon }: NodeHost) => daemon.endpoint?.reset(false),
  "a reset at the arbitrator": ({ daemon }: NodeHost) => daemon.endpoint?.peer.reset(true),
  "a pause of the arbitrator": ({ world }: NodeHost) => pause(world.arbitrator.process, world),
  "a restart of the arbitrator"({ world }: NodeHost) {
    world.arbitrator.kill(false);
    world.arbitrator.start();
  },
};

function expectNoLoss(moments: Iterable<World>, change: (node: NodeHost) => void) {
  for (const world of moments) {
    const [node] = world.nodes;
    change(node);
    const lostVote = world.run(8 * T, () => !node.quorum.countsVote);
    expect(lostVote, world.trace.join("\n")).toBe(false);
  }
}

describe.each(["ffsplit", "lms"] as const)("a lease under %s", (algorithm) => {
  test.each(Object.entries({ ...ON_THE_NODE, ...ON_THE_WAY }))("outlasts %s", (_name, change) =>
    expectNoLoss(eachMoment({ algorithm }), change),
  );
});

describe("a vote without a lease", () => {
  test.each(Object.entries(ON_THE_NODE))("outlasts %s", (_name, change) =>
    expectNoLoss(eachMoment({ handover: "immediate" }), change),
  );
});

describe("a vote that is kept without the arbitrator", () => {
  const kept = () =>
    eachMoment({ algorithm: "lms", waitForAll: true }, ({ arbitrator }) => arbitrator.kill(false));

  test.each(Object.entries(ON_THE_NODE))("outlasts %s", (_name, change) =>
    expectNoLoss(kept(), change),
  );

  test("is not taken up again after it ran out, though the timeout has grown since", () => {
    for (const world of kept()) {
      const [node] = world.nodes;
      // A poll that is on its way is another matter: see "A poll carries no deadline".
      world.run(1);
      node.daemon.process.freeze();
      reload(node, 6 * T);
      world.run(1.5 * T);
      expect(node.quorum.countsVote).toBe(false);
      node.daemon.process.thaw();
      expect(world.run(T, () => node.quorum.countsVote)).toBe(false);
    }
  });
});

test("a late poll is withdrawn if no new lease comes, though the timeout has shrunk since", () => {
  const step = { nowMs: 0, effects: [] };
  const ringId = { nodeId: 1, seq: 1n };
  const ballot = new Ballot(T, 0);
  ballot.enterRing(ringId, 3 * T, step);
  ballot.confirm({ seq: 1, sentMs: 0, ringId, timeoutMs: T, slackMs: SLACK_MS }, "Won.", 0);
  ballot.advance(step);
  step.nowMs = 2 * SLACK_MS;
  ballot.retime(1500, step.nowMs);
  expect(ballot.polled("accepted", step)).toBe(false);
  ballot.advance(step);
  expect(ballot.wakeAtMs).toBe(3 * SLACK_MS);
  step.nowMs = ballot.wakeAtMs;
  ballot.advance(step);
  expect(step.effects.at(-1)).toEqual({ kind: "poll", castVote: false, ringId });
  expect(ballot.reason).toContain("too late");
});

test("a poll that got a longer timeout than its lease is withdrawn, if no new lease comes", () => {
  const withdrawalsMs = [];
  for (const world of eachMoment()) {
    const [one, two] = world.nodes;
    const reloadMs = world.timeline.nowMs;
    reload(one, 6 * T);
    one.up.cut();
    one.down.cut();
    expect(world.run(1.1 * T, () => !one.countsVote)).toBe(true);
    const withdrawalMs = world.timeline.nowMs - reloadMs;
    expect(world.run(1.1 * T, () => two.countsVote)).toBe(true);
    if (world.trace.join().includes("timeout has grown")) withdrawalsMs.push(withdrawalMs);
  }
  expect(withdrawalsMs).not.toEqual([]);
  expect(Math.max(...withdrawalsMs)).toBeLessThan(1.02 * SLACK_MS);
});
