/** `npm run simulate -- [--first N] [--seeds N] [--handover immediate] [--trace]` */
import { parseArgs } from "node:util";
import { simulate, trace } from "./simulate.js";

const FAILURES_MAX = 10;
const PROGRESS_SEEDS = 10_000;

const { values } = parseArgs({
  options: {
    first: { type: "string", default: "1" },
    seeds: { type: "string", default: "10000" },
    handover: { type: "string", default: "safe" },
    trace: { type: "boolean", default: false },
  },
});
const [first, count] = [Number(values.first), Number(values.seeds)];
const { handover } = values;
if (
  ![first, count].every(Number.isSafeInteger) ||
  (handover !== "safe" && handover !== "immediate")
) {
  console.error("--first and --seeds take whole numbers, and --handover takes safe or immediate.");
  process.exit(2);
}

let played = 0;
let failed = 0;
while (played < count && failed < FAILURES_MAX) {
  const seed = first + played++;
  const { problem, report } = (values.trace ? trace : simulate)(seed, handover) ?? {};
  if (problem !== undefined) failed++;
  if (report)
    console.log(values.trace || failed === 1 ? report : `seed ${seed} failed: ${problem}`);
  if (played % PROGRESS_SEEDS === 0) console.error(`${played} seeds played`);
}
console.log(`${played - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
