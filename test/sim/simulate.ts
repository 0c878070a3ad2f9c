import { Faults } from "./faults.js";
import { Random } from "./random.js";
import { randomSetup, type Setup } from "./setup.js";
import { World } from "./world.js";

export interface Failure {
  readonly seed: number;
  readonly problem: string;
  /** The set-up and everything that happened, for reading. */
  readonly report: string;
}

/** A restart's hold, a dead connection's, reconnecting and the heuristics, one after the other. */
const SETTLE_TIMEOUTS_MAX = 5;

function play(world: World): void {
  const { random, setup } = world;
  const faults = new Faults(world);
  const settle = (when: string): void => {
    let checkedMs = -Infinity;
    const settled = (): boolean => {
      if (world.timeline.nowMs - checkedMs < faults.scaleMs / 20) return false;
      checkedMs = world.timeline.nowMs;
      return world.settled;
    };
    if (
      world.run(SETTLE_TIMEOUTS_MAX * faults.scaleMs + 2 * setup.reformMs, settled) ||
      world.settled
    )
      return;
    throw new Error(`the vote did not settle within ${SETTLE_TIMEOUTS_MAX} timeouts ${when}`);
  };
  if (random.chance(0.9)) settle("of the start");
  if (random.chance(0.6)) {
    faults.injectSplit();
    settle("of the split");
  }
  for (let left = Math.floor(random.between(3, 9)); left > 0; left--) {
    faults.inject();
    // Mostly close together, since it is the races that are hard to get right.
    world.run(0.3 + 2 * Math.max(setup.timeoutMs, setup.reformMs) * random.next() ** 3);
  }
  world.run(random.between(0, 2.2) * setup.timeoutMs);
  faults.heal();
  world.note("HEALED", "all but the split, if there is one");
  settle("of healing");
}

function attempt(seed: number, handover: Setup["handover"], tracing: boolean) {
  const random = new Random(seed);
  const world = new World(randomSetup(random, handover), random, tracing);
  try {
    play(world);
    return { world, problem: undefined };
  } catch (error) {
    return { world, problem: error instanceof Error ? error.message : String(error) };
  }
}

/** The set-up and everything that happens in the story that `seed` stands for. */
export function trace(seed: number, handover: Setup["handover"]) {
  const { world, problem } = attempt(seed, handover, true);
  const ending = problem === undefined ? "passed" : `failed: ${problem}`;
  const lines = [JSON.stringify(world.setup), ...world.trace, `seed ${seed} ${ending}`];
  return { problem, report: lines.join("\n") };
}

/** Plays the story that `seed` stands for. Only a failing one is played again, for its trace. */
export function simulate(seed: number, handover: Setup["handover"] = "safe"): Failure | undefined {
  const { problem } = attempt(seed, handover, false);
  return problem === undefined
    ? undefined
    : { seed, problem, report: trace(seed, handover).report };
}
