import { compareWithStock } from "./comparison.js";
import { Faults } from "./faults.js";
import type { Finding } from "./finding.js";
import { GROUP_SETTLE_MS_MAX } from "./group/elections.js";
import { Random } from "./random.js";
import { allStock, defaultReformMs, randomSetup, type Variant } from "./setup.js";
import { Violation, World } from "./world.js";

export interface Outcome {
  readonly findings: readonly Finding[];
  /** The exceptions to rule 2 that the story needed. */
  readonly exceptions: ReadonlySet<string>;
  /** The first finding that fails the seed. */
  readonly failure: Finding | undefined;
}

const USUAL: Variant = { handover: "safe" };

/** A restart's hold, a dead connection's, reconnecting and the heuristics, one after the other. */
const SETTLE_TIMEOUTS_MAX = 5;

function play(world: World, faults: Faults, random: Random): void {
  const { setup } = world;
  const settle = (when: string): void => {
    // For stock nodes the arbitrator takes corosync's default token, with room for one more node.
    const hasStock = setup.nodes.some(({ flavour }) => flavour === "stock");
    const assumedMs =
      hasStock && setup.algorithm !== "2nodelms" ? defaultReformMs(setup.nodes.length + 1) : 0;
    const recountsMs = 2 * setup.reformMs + assumedMs;
    const groupMs = setup.group ? GROUP_SETTLE_MS_MAX : 0;
    const untilMs =
      world.timeline.nowMs + SETTLE_TIMEOUTS_MAX * faults.scaleMs + recountsMs + groupMs;
    while (!world.settled && world.timeline.nowMs < untilMs) world.run(faults.scaleMs / 10);
    if (!world.settled) world.report({ kind: "the vote does not settle", detail: when });
  };
  if (random.chance(0.9)) settle("after the start");
  // Some stories are of ordinary days, on which no exception hides what a fault costs.
  const ordinaryShare = random.pick([0.25, 0.25, 1]);
  const spanMs = Math.max(2 * setup.timeoutMs, 1.3 * setup.reformMs);
  if (random.chance(0.3)) world.run(spanMs * random.between(0.5, 1));
  if (random.chance(0.6)) {
    faults.injectOpening();
    settle("after the first fault");
  }
  for (let left = Math.floor(random.between(2, 7)); left > 0; left--) {
    faults.inject(random.chance(ordinaryShare));
    // Mostly close together, since it is the races that are hard to get right.
    world.run(0.3 + spanMs * random.next() ** (ordinaryShare === 1 ? 1.5 : 3));
  }
  world.run(random.between(0, 2.2) * setup.timeoutMs);
  faults.heal();
  if (!world.listsAgree) {
    world.run(spanMs);
    faults.mendLists();
  }
  world.note("HEALED", "all but the split, if there is one");
  settle("after healing");
}

function attempt(seed: number, variant: Variant, tracing: boolean) {
  const random = new Random(seed);
  const setup = randomSetup(random, variant);
  const world = new World(setup, new Random(-seed), tracing);
  const gaps = world.watchGaps();
  const faults = new Faults(world, random);
  try {
    play(world, faults, random);
  } catch (error) {
    if (!(error instanceof Violation))
      world.findings.push({ kind: "crash", detail: String(error) });
  }
  let stock: World | undefined;
  const { findings, exceptions } = compareWithStock(gaps, () => {
    stock = new World(allStock(setup), new Random(-seed), tracing);
    faults.story.retell(stock);
    return stock;
  });
  findings.unshift(...world.findings);
  const outcome: Outcome = { findings, exceptions, failure: findings[0] };
  return { world, stock, outcome };
}

/** Plays the story that `seed` stands for, under castvote and, if that has a gap, under stock. */
export function simulate(seed: number, variant = USUAL): Outcome {
  return attempt(seed, variant, false).outcome;
}

/** The set-up and everything that happens in that story, for reading. */
export function trace(seed: number, variant = USUAL): string {
  const { world, stock, outcome } = attempt(seed, variant, true);
  return [
    JSON.stringify(world.setup),
    ...world.trace,
    ...(stock ? ["The same story under stock:", ...stock.trace] : []),
    ...outcome.findings.map(({ kind, detail }) => `${kind}: ${detail}`),
    `seed ${seed} ${outcome.failure ? "failed" : "passed"}`,
  ].join("\n");
}
