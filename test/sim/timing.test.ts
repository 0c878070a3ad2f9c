/** How soon the vote moves, and that it does not flicker, in simulated time. */
import { describe, expect, test } from "vitest";
import { GIVE_UP_MS, RECOUNT_MS } from "../../src/qnetd/core/voting/hold.js";
import type { NodeHost } from "./node-host.js";
import { Random } from "./random.js";
import { configOf, type Flavour, type Setup, usualSetup } from "./setup.js";
import { World } from "./world.js";

const T = 10_000;
/** A few round trips, and the clocks' drift. */
const MARGIN_MS = 100;
const SEEDS = [1, 2, 3, 4, 5, 6, 7, 8];

function start(seed: number, flavours: Flavour[], changes: Partial<Setup> = {}) {
  const setup = { ...usualSetup(flavours, T), ...changes };
  const world = new World(setup, new Random(seed), false);
  expect(world.run(3 * setup.timeoutMs, () => world.settled)).toBe(true);
  // So that faults come at every point of the echo cycle.
  world.run(world.random.between(0, setup.timeoutMs));
  return world;
}

function split(world: World) {
  for (const node of world.nodes) node.segment = Number(2 * node.nodeId > world.nodes.length);
  world.totem.reconsider();
  expect(world.run(5 * T, () => world.settled)).toBe(true);
}

function cut(node: NodeHost) {
  node.up.cut();
  node.down.cut();
}

/** Runs on, and fails if any of `nodes` stops counting the vote even for a step. */
function expectSteady(world: World, nodes: NodeHost[], durationMs: number) {
  expect(world.run(durationMs, () => nodes.some((node) => !node.countsVote))).toBe(false);
}

const AFTER_SPLIT = {
  cut,
  reset: (node: NodeHost) => (cut(node), node.daemon.endpoint?.peer.reset(false)),
  killed: (node: NodeHost) => node.killDaemon(),
  frozen: (node: NodeHost) => node.daemon.process.freeze(),
  restart(node: NodeHost) {
    cut(node);
    node.world.arbitrator.kill(false);
    node.world.arbitrator.start();
  },
};
const WHILE_WHOLE = {
  unplugged: (node: NodeHost) => (cut(node), (node.segment = 1)),
  poweroff: (node: NodeHost) => node.killCorosync(true),
  hung: (node: NodeHost) => node.corosync.freeze(),
};

describe.each([
  { flavour: "castvote", algorithm: "ffsplit", timeouts: 1.1 },
  { flavour: "castvote", algorithm: "lms", timeouts: 1.1 },
  { flavour: "stock", algorithm: "ffsplit", timeouts: 2 },
] as const)("$flavour nodes under $algorithm", ({ flavour, algorithm, timeouts }) => {
  test.each(Object.entries({ ...AFTER_SPLIT, ...WHILE_WHOLE }))(
    "%s: node 2 takes over in time",
    (name, fault) => {
      for (const seed of SEEDS) {
        const world = start(seed, [flavour, flavour], { algorithm });
        const [one, two] = world.nodes;
        if (name in AFTER_SPLIT) split(world);
        world.run(world.random.between(0, T));
        fault(one);
        world.totem.reconsider();
        let lostQuorum = false;
        const tookOver = () => {
          lostQuorum ||= !two.quorum.quorate;
          return two.countsVote && two.quorum.ring?.members.length === 1;
        };
        expect(world.run((name === "restart" ? 2.2 : timeouts) * T + MARGIN_MS, tookOver)).toBe(
          true,
        );
        expect(lostQuorum).toBe(name in AFTER_SPLIT);
      }
    },
  );

  test("a split and a clean shutdown wait out no hold", () => {
    const world = start(1, [flavour, flavour], { algorithm });
    const splitMs = world.timeline.nowMs;
    split(world);
    expect(world.timeline.nowMs - splitMs).toBeLessThan(world.setup.reformMs + MARGIN_MS);
    world.nodes[0].daemon.stop();
    expect(world.run(RECOUNT_MS + MARGIN_MS, () => world.nodes[1].countsVote)).toBe(true);
  });
});

describe("with corosync's default token, when node 1 of a whole cluster fails", () => {
  const REFORM_MS = 6600;
  const startWhole = (seed: number, flavour: Flavour, changes: Partial<Setup> = {}) => {
    const world = start(seed, [flavour, flavour], { reformMs: REFORM_MS, ...changes });
    world.run(T);
    return world;
  };
  const isAlone = (node: NodeHost) => node.atWork && node.quorum.ring?.members.length === 1;

  describe.each(["ffsplit", "lms"] as const)("under %s", (algorithm) => {
    test.each(Object.entries(WHILE_WHOLE))(
      "%s: node 2 goes on at corosync's pace",
      (name, fault) => {
        for (const seed of SEEDS) {
          const world = startWhole(seed, "castvote", { algorithm });
          const [one, two] = world.nodes;
          fault(one);
          world.totem.reconsider();
          const ended = () => isAlone(two) || !two.quorum.quorate;
          expect(world.run(REFORM_MS + GIVE_UP_MS + MARGIN_MS, ended)).toBe(true);
          expect(two.quorum.quorate).toBe(true);
          if (name === "unplugged") expect(one.quorum.quorate).toBe(false);
        }
      },
    );
  });

  test("stock nodes wait no longer than stock's arbitrator would", () => {
    for (const seed of SEEDS) {
      const world = startWhole(seed, "stock");
      WHILE_WHOLE.poweroff(world.nodes[0]);
      expect(world.run(1.2 * T + MARGIN_MS, () => isAlone(world.nodes[1]))).toBe(true);
    }
  });

  test("a blip that is longer than the short hold costs neither vote nor connection", () => {
    for (const seed of SEEDS) {
      const world = startWhole(seed, "castvote");
      const [one] = world.nodes;
      const { endpoint } = one.daemon;
      cut(one);
      expectSteady(world, [...world.nodes], 0.7 * T);
      for (const lane of [one.up, one.down]) lane.restore();
      expectSteady(world, [...world.nodes], 2 * T);
      expect(one.daemon.endpoint).toBe(endpoint);
    }
  });
});

describe("a castvote side that has the vote", () => {
  const castvote = (count: number): Flavour[] => Array(count).fill("castvote");

  test.each([
    { count: 2, algorithm: "ffsplit" },
    { count: 2, algorithm: "lms" },
    { count: 4, algorithm: "ffsplit" },
    { count: 4, algorithm: "lms" },
  ] as const)("keeps it through restarts: $count nodes, $algorithm", ({ count, algorithm }) => {
    for (const seed of SEEDS) {
      const world = start(seed, castvote(count), { algorithm, timeoutMs: 5000, heuristics: "on" });
      const holders = world.nodes.slice(count / 2);
      // The tie-breaker's side comes back into play, and must not win by it.
      world.nodes[0].heuristics = "fail";
      split(world);
      world.nodes[0].heuristics = "pass";
      expectSteady(world, holders, 10_000);
      for (let restarts = 0; restarts < 5; restarts++) {
        world.arbitrator.kill(false);
        expectSteady(world, holders, 1000);
        world.arbitrator.start();
        expectSteady(world, holders, world.random.between(1000, 12_000));
      }
    }
  });

  test.each([2, 4])("keeps it through a reset connection: %i nodes", (count) => {
    const world = start(1, castvote(count));
    split(world);
    world.nodes[0].daemon.endpoint?.peer.reset(true);
    expectSteady(world, world.nodes.slice(0, count / 2), 3 * T);
  });

  test.each([1500, 2500, T])(
    "keeps it when the link slows to 300 ms, at a timeout of %i ms",
    (timeoutMs) => {
      for (const seed of SEEDS) {
        const world = start(seed, castvote(2), { timeoutMs });
        split(world);
        for (const node of world.nodes) node.up.delayMs = node.down.delayMs = 150;
        expectSteady(world, [world.nodes[0]], 20 * timeoutMs);
      }
    },
  );

  test.each([2500, 30_000])("keeps it when the timeout changes to %i ms", (timeoutMs) => {
    const world = start(1, castvote(2));
    split(world);
    for (const node of world.nodes) node.reload(configOf(world.setup, timeoutMs));
    expectSteady(world, [world.nodes[0]], 6 * T);
  });

  test("keeps it through a stall of the arbitrator that is shorter than the lease", () => {
    const world = start(1, castvote(2));
    split(world);
    world.arbitrator.process.freeze();
    expectSteady(world, [world.nodes[0]], 0.7 * T);
    world.arbitrator.process.thaw();
    expectSteady(world, [world.nodes[0]], 3 * T);
  });
});

test("at a timeout of 1.5 s, a corosync that takes 200 ms over a poll costs no vote", () => {
  const world = start(1, ["castvote", "castvote"], { timeoutMs: 1500 });
  split(world);
  const [node] = world.nodes;
  const poll = node.poll.bind(node);
  node.poll = (...call) => world.timeline.after(200, () => poll(...call));
  expectSteady(world, [node], 15_000);
});
