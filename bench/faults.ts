/** Runs the eight faults on real corosync, for stock and for castvote, and prints the table. */
import { Command } from "commander";
import { FAULTS, type Outcome } from "../test/lab/faults.js";
import { requireLab } from "./labs.js";
import { integerFrom, markdownTable, seconds } from "./report.js";
import { breaksPromise, runTrials, SETUPS, type Trial } from "./trials.js";

function describeOverlap({ bothQuorateMs, bothQuorateOrPausedMs }: Outcome): string {
  return `${seconds(bothQuorateMs)} (${seconds(bothQuorateOrPausedMs)})`;
}

function tabulate(trials: readonly Trial[], describe: (outcome: Outcome) => string): string {
  const rows = FAULTS.map((fault) => [
    fault.name,
    ...trials
      .filter((trial) => trial.fault === fault)
      .map(({ outcome }) => (outcome ? describe(outcome) : "failed")),
  ]);
  return markdownTable([["Fault", ...SETUPS.map(({ name }) => name)], ...rows]);
}

const program = new Command("npm run bench:faults --")
  .description("Runs eight faults on real corosync, for stock and for castvote.")
  .option("--timeout <ms>", "quorum.device.timeout", integerFrom(1500, 30_000), 10_000)
  .option("--labs <count>", "how many clusters run at once", integerFrom(1, 32), 5)
  .parse();
const { timeout, labs } = program.opts<{ timeout: number; labs: number }>();
requireLab(program);

console.error(`Running ${labs} clusters at once. With the defaults this takes about 5 minutes.`);
const trials = FAULTS.flatMap((fault) =>
  SETUPS.map((setup): Trial => ({ fault, setup, pointInBeat: 0 })),
);
await runTrials(trials, timeout, labs);
console.log(`
Two nodes, timeout ${seconds(timeout)}. Node 1 has the vote, and each fault comes just after its echo.

${FAULTS.map((f) => `- ${f.name}: ${f.afterSplit ? "after a split, " : ""}${f.story}`).join("\n")}

Both halves quorate (in brackets: counting a node that is paused in a membership change):

${tabulate(trials, describeOverlap)}

Node 2 has the vote after:

${tabulate(trials, ({ takeoverMs }) => seconds(takeoverMs))}`);
process.exitCode = trials.some(breaksPromise) ? 1 : 0;
