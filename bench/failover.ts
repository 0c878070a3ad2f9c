/** Times how soon node 2 of a whole cluster is at work again after node 1 vanishes. */
import { Command, Option } from "commander";
import { FAULTS, type Outcome } from "../test/lab/faults.js";
import { requireLab } from "./labs.js";
import { integerFrom, markdownTable, seconds } from "./report.js";
import { breaksPromise, runTrials, SETUPS, type Trial } from "./trials.js";

interface Options {
  timeout: number;
  labs: number;
  points: number;
  faults: string[];
  setups?: string;
}

const VANISHINGS = FAULTS.filter((fault) => !fault.afterSplit);
const FAULT_NAMES = VANISHINGS.map((fault) => fault.name);

function describePoint(point: number): string {
  if (point === 0) return "just after an echo";
  return point === 1 ? "just before an echo" : `${Math.round(100 * point)}% into the beat`;
}

function describeTakeover({ takeoverMs, survivorStayedQuorate }: Outcome): string {
  return seconds(takeoverMs) + (survivorStayedQuorate ? "" : ", dipped");
}

function describeGivingUp({ gaveUpMs = Infinity, takeoverMs }: Outcome): string {
  const lead = seconds(Math.abs(takeoverMs - gaveUpMs));
  return `${seconds(gaveUpMs)} (${lead} ${gaveUpMs <= takeoverMs ? "before" : "after"})`;
}

/** A row for each fault and point in the beat, and a column for each setup. */
function tabulate(trials: readonly Trial[], describe: (outcome: Outcome) => string): string {
  const rows = new Map<string, string[]>();
  for (const { fault, pointInBeat, outcome } of trials) {
    const name = `${fault.name}, ${describePoint(pointInBeat)}`;
    rows.set(name, [...(rows.get(name) ?? [name]), outcome ? describe(outcome) : "failed"]);
  }
  const setups = new Set(trials.map(({ setup }) => setup.name));
  return markdownTable([["Fault", ...setups], ...rows.values()]);
}

/** Stock nodes give up in their own time, whoever arbitrates. */
function failsOverBadly(trial: Trial): boolean {
  const { setup, outcome } = trial;
  if (outcome === undefined || breaksPromise(trial)) return true;
  if (setup.arbitrator !== "castvote") return false;
  const overlaps = setup.nodes.includes("castvote") && outcome.bothQuorateOrPausedMs > 0;
  return overlaps || !outcome.survivorStayedQuorate;
}

const program = new Command("npm run bench:failover --")
  .description("Times a failover on real corosync, for stock and for castvote.")
  .option("--timeout <ms>", "quorum.device.timeout", integerFrom(1500, 30_000), 10_000)
  .option("--labs <count>", "how many clusters run at once", integerFrom(1, 32), 8)
  .option("--points <count>", "at how many points in the beat", integerFrom(2, 21), 3)
  .addOption(
    new Option("--faults <names...>", "what befalls node 1")
      .choices(FAULT_NAMES)
      .default(FAULT_NAMES),
  )
  .option("--setups <text>", "only the columns whose heading has this text")
  .parse();
const { timeout, labs, points, faults, setups: wanted = "" } = program.opts<Options>();
const setups = SETUPS.filter(({ name }) => name.includes(wanted));
if (setups.length === 0) {
  const names = SETUPS.map(({ name }) => `"${name}"`).join(", ");
  program.error(`No column has "${wanted}" in its heading. The headings are ${names}.`);
}
requireLab(program);

const pointsInBeat = Array.from({ length: points }, (_, index) => index / (points - 1));
const trials = VANISHINGS.filter(({ name }) => faults.includes(name)).flatMap((fault) =>
  pointsInBeat.flatMap((pointInBeat) =>
    setups.map((setup): Trial => ({ fault, setup, pointInBeat })),
  ),
);
console.error(`Running ${labs} clusters at once. With the defaults this takes about 3 minutes.`);
await runTrials(trials, timeout, labs);
console.log(`
Two nodes in one ring, timeout ${seconds(timeout)}. The fault befalls node 1.

Node 2 has completed its membership change and is quorate after ("dipped": it was inquorate on the way):

${tabulate(trials, describeTakeover)}`);

const unplugged = trials.filter(({ fault }) => fault.name === "unplugged");
if (unplugged.length > 0) {
  console.log(`
Node 1 has given up after (in brackets: before or after node 2 went on):

${tabulate(unplugged, describeGivingUp)}`);
}
process.exitCode = trials.some(failsOverBadly) ? 1 : 0;
