/**
 * `npm run simulate -- [--first N] [--seeds N] [--jobs N] [--handover immediate] [--trace]`
 * `[--group | --elections [--quick-restores]] [--no-deadline]`, or `--survivor TIMEOUT_MS`
 */
import { fork } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { PROMISED_RESTORES, QUICK_RESTORES } from "./group/faults.js";
import { LOSSES, survivorsMarginMs } from "./group/survivor.js";
import {
  addTo,
  emptyTally,
  formatTally,
  playBatch,
  playSeed,
  traceSeed,
  type Batch,
  type Tally,
} from "./tally.js";

const BATCH_SEEDS = 1000;
const PROGRESS_SEEDS = 50_000;
const JOBS_MAX = 256;

function readOptions(): Batch & { jobs: number; tracing: boolean; survivorMs: number | undefined } {
  const { values } = parseArgs({
    options: {
      first: { type: "string", default: "1" },
      seeds: { type: "string", default: "10000" },
      jobs: { type: "string", default: "1" },
      handover: { type: "string", default: "safe" },
      trace: { type: "boolean", default: false },
      group: { type: "boolean", default: false },
      elections: { type: "boolean", default: false },
      "quick-restores": { type: "boolean", default: false },
      survivor: { type: "string" },
      "no-deadline": { type: "boolean", default: false },
    },
  });
  const [first, count, jobs] = [Number(values.first), Number(values.seeds), Number(values.jobs)];
  const { handover, trace: tracing } = values;
  const survivorMs = values.survivor === undefined ? undefined : Number(values.survivor);
  const whole = [first, count, jobs, survivorMs ?? 1].every(
    (value) => Number.isSafeInteger(value) && value > 0,
  );
  if (whole && jobs <= JOBS_MAX && (handover === "safe" || handover === "immediate")) {
    const keepsDeadline = !values["no-deadline"];
    const group = values.group || !keepsDeadline ? { keepsDeadline } : undefined;
    const promised = values.elections ? PROMISED_RESTORES : undefined;
    const elections = values["quick-restores"] ? QUICK_RESTORES : promised;
    return { first, count, jobs, handover, group, elections, tracing, survivorMs };
  }
  console.error(
    `--first, --seeds, --survivor and --jobs (at most ${JOBS_MAX}) take whole numbers from 1, ` +
      "and --handover takes safe or immediate.",
  );
  process.exit(2);
}

/** Another process that plays the batches it is sent. A larger young heap saves it a twentieth. */
function startJob(): { play: (batch: Batch) => Promise<Tally>; end: () => void } {
  const child = fork(fileURLToPath(import.meta.url), ["job"], {
    execArgv: [...process.execArgv, "--max-semi-space-size=64"],
  });
  child.on("exit", (code, signal) => {
    if (code !== 0) throw new Error(`A job ended with ${signal ?? `status ${code}`}.`);
  });
  const play = async (batch: Batch): Promise<Tally> => {
    child.send(batch);
    const [tally] = await once(child, "message");
    return tally as Tally;
  };
  return { play, end: () => child.disconnect() };
}

async function playAll({ first, count, ...variant }: Batch, jobs: number): Promise<Tally> {
  const total = emptyTally();
  let handedOut = 0;
  const work = async (): Promise<void> => {
    const job = jobs > 1 ? startJob() : undefined;
    while (handedOut < count) {
      const size = Math.min(BATCH_SEEDS, count - handedOut);
      const batch = { first: first + handedOut, count: size, ...variant };
      handedOut += size;
      addTo(total, job ? await job.play(batch) : playBatch(batch));
      if (total.played % PROGRESS_SEEDS === 0) {
        console.error(`${total.played} seeds played, ${total.failed} failed`);
      }
    }
    job?.end();
  };
  await Promise.all(Array.from({ length: jobs }, work));
  return total;
}

/** Returns whether the survivor kept the vote throughout. */
function printMargins({ first, count }: Batch, timeoutMs: number): boolean {
  console.log(
    "Least time left on the lease, and seeds that lost the vote, while each host in turn:",
  );
  const seeds = Array.from({ length: count }, (_, index) => first + index);
  let survives = true;
  for (const route of ["balancer", "paths"] as const) {
    for (const loss of LOSSES) {
      const marginsMs = seeds.map((seed) => survivorsMarginMs(seed, { loss, route, timeoutMs }));
      const leastS = marginsMs.reduce((a, b) => Math.min(a, b)) / 1000;
      const lost = marginsMs.filter((marginMs) => marginMs === 0).length;
      console.log(
        `${leastS.toFixed(2).padStart(6)} s ${String(lost).padStart(6)}  ${loss} (${route})`,
      );
      survives &&= lost === 0;
    }
  }
  return survives;
}

if (process.argv[2] === "job") {
  process.on("message", (batch: Batch) => process.send?.(playBatch(batch)));
} else {
  const { jobs, tracing, survivorMs, ...batch } = readOptions();
  if (survivorMs !== undefined) {
    process.exitCode = printMargins(batch, survivorMs) ? 0 : 1;
  } else if (tracing) {
    for (let seed = batch.first; seed < batch.first + batch.count; seed++) {
      console.log(traceSeed(seed, batch));
      if (playSeed(seed, batch).failure) process.exitCode = 1;
    }
  } else {
    const tally = await playAll(batch, jobs);
    console.log(formatTally(tally, batch));
    process.exitCode = tally.failed > 0 ? 1 : 0;
  }
}
