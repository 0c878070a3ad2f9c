/** Runs the eight faults on real corosync, for stock and for castvote, and prints the table. */
import { Command } from "commander";
import { type Fault, FAULTS, type Outcome, runFault } from "../test/lab/faults.js";
import { LAB_NEEDS, type LabOptions, withLab } from "../test/lab/index.js";
import { remediesFor } from "../test/support/remedies.js";
import { integerFrom, markdownTable } from "./report.js";

interface Setup extends LabOptions {
  readonly name: string;
}

interface Trial {
  readonly setup: Setup;
  readonly fault: Fault;
  outcome?: Outcome;
}

const STOCK_NODES = ["stock", "stock"] as const;
const OUR_NODES = ["castvote", "castvote"] as const;
const SETUPS: readonly Setup[] = [
  { name: "stock, ffsplit", arbitrator: "stock", nodes: STOCK_NODES },
  { name: "castvote + stock nodes, ffsplit", arbitrator: "castvote", nodes: STOCK_NODES },
  { name: "castvote, ffsplit", arbitrator: "castvote", nodes: OUR_NODES },
  { name: "castvote, lms", arbitrator: "castvote", nodes: OUR_NODES, algorithm: "lms" },
];

/** Corosync's default token of 3 s, in proportion to the default timeout. */
const TOKEN_TIMEOUTS = 0.3;
const TOKEN_MS_MIN = 1000;

function seconds(ms: number): string {
  return ms === 0 ? "0" : `${(ms / 1000).toFixed(ms < 100 ? 3 : 1)} s`;
}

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

/** Returns a line of progress. A trial that fails is left without an outcome. */
async function runTrial(trial: Trial, timeoutMs: number): Promise<string> {
  const tokenMs = Math.max(Math.round(TOKEN_TIMEOUTS * timeoutMs), TOKEN_MS_MIN);
  try {
    const options = { ...trial.setup, timeoutMs, tokenMs };
    const outcome = await withLab(options, (lab) => runFault(lab, trial.fault));
    trial.outcome = outcome;
    return `both quorate ${describeOverlap(outcome)}, takeover ${seconds(outcome.takeoverMs)}`;
  } catch (error) {
    return `failed. ${String(error)}`;
  }
}

async function runTrials(timeoutMs: number, labs: number): Promise<Trial[]> {
  const trials = FAULTS.flatMap((fault) => SETUPS.map((setup): Trial => ({ fault, setup })));
  const queue = trials.values();
  let finished = 0;
  const work = async (): Promise<void> => {
    for (const trial of queue) {
      const result = await runTrial(trial, timeoutMs);
      finished += 1;
      const { fault, setup } = trial;
      console.error(`[${finished}/${trials.length}] ${fault.name} (${setup.name}): ${result}`);
    }
  };
  await Promise.all(Array.from({ length: labs }, work));
  return trials;
}

function breaksPromise({ setup, outcome }: Trial): boolean {
  return outcome === undefined || (setup.arbitrator === "castvote" && outcome.bothQuorateMs > 0);
}

const program = new Command("npm run bench:faults --")
  .description("Runs eight faults on real corosync, for stock and for castvote.")
  .option("--timeout <ms>", "quorum.device.timeout", integerFrom(1500, 30_000), 10_000)
  .option("--labs <count>", "how many clusters run at once", integerFrom(1, 32), 5)
  .parse();
const { timeout, labs } = program.opts<{ timeout: number; labs: number }>();
const remedy = remediesFor(LAB_NEEDS).join(" and ");
if (remedy !== "") program.error(`The faults need real corosync in namespaces: ${remedy}.`);

console.error(`Running ${labs} clusters at once. With the defaults this takes about 5 minutes.`);
const trials = await runTrials(timeout, labs);
console.log(`
Two nodes, timeout ${seconds(timeout)}. Node 1 has the vote, and each fault comes just after its echo.

${FAULTS.map((f) => `- ${f.name}: ${f.afterSplit ? "after a split, " : ""}${f.story}`).join("\n")}

Both halves quorate (in brackets: counting a node that is paused in a membership change):

${tabulate(trials, describeOverlap)}

Node 2 has the vote after:

${tabulate(trials, ({ takeoverMs }) => seconds(takeoverMs))}`);
process.exitCode = trials.some(breaksPromise) ? 1 : 0;
