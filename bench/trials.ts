/** One fault in a fresh two-node lab, for each pairing of stock and castvote. */
import { setTimeout as sleep } from "node:timers/promises";
import { type Fault, type Outcome, runFault } from "../test/lab/faults.js";
import { type LabOptions, withLab } from "../test/lab/index.js";
import { inParallel, tokenMsFor } from "./labs.js";
import { seconds } from "./report.js";

export interface Setup extends LabOptions {
  readonly name: string;
}

export interface Trial {
  readonly setup: Setup;
  readonly fault: Fault;
  /** From 0, just after node 1's echo, to 1, just before its next. */
  readonly pointInBeat: number;
  /** A trial that fails is left without one. */
  outcome?: Outcome;
}

const STOCK_NODES = ["stock", "stock"] as const;
const OUR_NODES = ["castvote", "castvote"] as const;
export const SETUPS: readonly Setup[] = [
  { name: "stock, ffsplit", arbitrator: "stock", nodes: STOCK_NODES },
  { name: "castvote + stock nodes, ffsplit", arbitrator: "castvote", nodes: STOCK_NODES },
  { name: "castvote, ffsplit", arbitrator: "castvote", nodes: OUR_NODES },
  { name: "castvote, lms", arbitrator: "castvote", nodes: OUR_NODES, algorithm: "lms" },
];

/** Returns a line of progress. */
async function runTrial(trial: Trial, timeoutMs: number): Promise<string> {
  try {
    const options = { ...trial.setup, timeoutMs, tokenMs: tokenMsFor(timeoutMs) };
    const outcome = await withLab(options, async (lab) => {
      // For one timeout after it was gained, a vote has the full hold.
      if (!trial.fault.afterSplit) await sleep(timeoutMs);
      return runFault(lab, trial.fault, trial.pointInBeat);
    });
    trial.outcome = outcome;
    const { bothQuorateMs, bothQuorateOrPausedMs, takeoverMs } = outcome;
    const overlap = `${seconds(bothQuorateMs)} (${seconds(bothQuorateOrPausedMs)})`;
    return `both quorate ${overlap}, takeover ${seconds(takeoverMs)}`;
  } catch (error) {
    return `failed. ${String(error)}`;
  }
}

/** Fills in each trial's outcome. */
export async function runTrials(
  trials: readonly Trial[],
  timeoutMs: number,
  labs: number,
): Promise<void> {
  let finished = 0;
  await inParallel(trials, labs, async (trial) => {
    const result = await runTrial(trial, timeoutMs);
    finished += 1;
    const { fault, setup } = trial;
    console.error(`[${finished}/${trials.length}] ${fault.name} (${setup.name}): ${result}`);
  });
}

export function breaksPromise({ setup, outcome }: Trial): boolean {
  return outcome === undefined || (setup.arbitrator === "castvote" && outcome.bothQuorateMs > 0);
}
