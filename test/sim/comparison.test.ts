/** The check of rule 2 is only as good as the model of stock, and must be able to fail. */
import { describe, expect, test } from "vitest";
import * as actions from "./actions.js";
import { compareWithStock } from "./comparison.js";
import { Random } from "./random.js";
import { allStock, defaultReformMs, usualSetup, type Flavour, type Setup } from "./setup.js";
import { Story, type Action } from "./story.js";
import { World } from "./world.js";

const T = 10_000;

function setupOf(count: number, changes: Partial<Setup> = {}): Setup {
  const flavours = Array<Flavour>(count).fill("castvote");
  return { ...usualSetup(flavours, T), reformMs: defaultReformMs(count), ...changes };
}

/** Seconds from `action` on node 1 until the last node is at work without it. */
function stockFailoverS(setup: Setup, action: Action, afterMs: number) {
  const world = new World(allStock(setup), new Random(1), false);
  world.run(afterMs);
  const last = world.nodes.at(-1)!;
  action(world.nodes[0]);
  world.run(5 * T, () => last.atWork && !last.quorum.ring!.members.includes(1));
  return (world.timeline.nowMs - afterMs) / 1000;
}

describe("the model of stock takes as long as the real one was measured to", () => {
  test("after a loss of power just after an echo, and in mid-beat", () => {
    const powerOff = actions.endCorosync(true);
    expect(stockFailoverS(setupOf(2), powerOff, 16_100)).toBeCloseTo(12, 0);
    expect(stockFailoverS(setupOf(2), powerOff, 20_000)).toBeCloseTo(8, 0);
  });

  test("after one of three lms nodes shuts down", () => {
    const setup = setupOf(3, { algorithm: "lms" });
    expect(stockFailoverS(setup, actions.shutDown, 20_000)).toBeCloseTo(2, 0);
  });

  test("and leaves both halves quorate when the winner's daemon is killed", () => {
    const world = new World(allStock(setupOf(2)), new Random(1), false);
    world.run(T);
    actions.split([0, 1])(world.nodes[0]);
    world.run(2 * T);
    world.nodes[0].killDaemon();
    world.run(T / 4);
    expect(world.nodes.map((node) => node.atWork)).toEqual([true, true]);
  });
});

describe("after a split, when the winner's daemon ends", () => {
  function compare(action: Action, sabotage?: (world: World) => void) {
    const setup = setupOf(2);
    const world = new World(setup, new Random(1), false);
    const gaps = world.watchGaps();
    const story = new Story(world);
    world.run(3 * T);
    story.act("split", world.nodes[0], actions.split([0, 1]));
    world.run(2 * T);
    sabotage?.(world);
    story.act("end the daemon", world.nodes[0], action);
    world.run(3 * T);
    return compareWithStock(gaps, () => {
      const stock = new World(allStock(setup), new Random(1), false);
      story.retell(stock);
      return stock;
    });
  }

  /** Makes node 2's corosync take no vote for that long, which no fault of the story explains. */
  const ignoreVotesFor = (forMs: number) => (world: World) => {
    const { quorum } = world.nodes[1];
    const poll = quorum.poll.bind(quorum);
    const untilMs = world.timeline.nowMs + forMs;
    quorum.poll = (castVote, ringId) => poll(castVote && world.timeline.nowMs > untilMs, ringId);
  };

  test("a clean stop needs no exception, and a lag after it is found", () => {
    expect(compare(actions.stopDaemon)).toEqual({ findings: [], exceptions: new Set() });
    expect(compare(actions.stopDaemon, ignoreVotesFor(1500)).findings).toHaveLength(1);
  });

  test("a kill is excused for as long as the hold lasts, and no longer", () => {
    expect(compare(actions.killDaemon).findings).toEqual([]);
    const { findings } = compare(actions.killDaemon, ignoreVotesFor(1.4 * T));
    expect(findings).toHaveLength(1);
    expect(findings[0].detail).toContain("under stock [2] are");
  });
});
