import { EXCEPTIONS } from "./exceptions.js";
import type { Setup } from "./setup.js";
import { simulate } from "./simulate.js";

const EXAMPLES_MAX = 6;

export interface Batch {
  readonly first: number;
  readonly count: number;
  readonly handover: Setup["handover"];
}

/** What a number of seeds came to. It is plain data, so that a job can send it. */
export interface Tally {
  played: number;
  failed: number;
  /** How many seeds needed each exception to rule 2. */
  readonly exceptions: Record<string, number>;
  /** The seeds that showed each kind of finding. */
  readonly kinds: Record<string, { count: number; seeds: number[] }>;
}

export const emptyTally = (): Tally => ({ played: 0, failed: 0, exceptions: {}, kinds: {} });

export function addTo(total: Tally, part: Tally): void {
  total.played += part.played;
  total.failed += part.failed;
  for (const [name, count] of Object.entries(part.exceptions)) {
    total.exceptions[name] = (total.exceptions[name] ?? 0) + count;
  }
  for (const [kind, { count, seeds }] of Object.entries(part.kinds)) {
    const entry = (total.kinds[kind] ??= { count: 0, seeds: [] });
    entry.count += count;
    entry.seeds = [...entry.seeds, ...seeds].sort((a, b) => a - b).slice(0, EXAMPLES_MAX);
  }
}

export function playBatch({ first, count, handover }: Batch): Tally {
  const tally = emptyTally();
  for (let seed = first; seed < first + count; seed++) {
    const { findings, exceptions, failure } = simulate(seed, handover);
    addTo(tally, {
      played: 1,
      failed: Number(failure !== undefined),
      exceptions: Object.fromEntries([...exceptions].map((name) => [name, 1])),
      kinds: Object.fromEntries(findings.map(({ kind }) => [kind, { count: 1, seeds: [seed] }])),
    });
  }
  return tally;
}

export function formatTally({ played, failed, exceptions, kinds }: Tally): string {
  const column = (count = 0): string => String(count).padStart(8);
  const found = Object.entries(kinds).sort(([a], [b]) => a.localeCompare(b));
  return [
    "Seeds that needed an exception to rule 2:",
    ...EXCEPTIONS.map(({ name, reason }) => `${column(exceptions[name])}  ${name}: ${reason}`),
    ...(found.length > 0 ? ["Findings (replay one with --first SEED --seeds 1 --trace):"] : []),
    ...found.map(
      ([kind, { count, seeds }]) => `${column(count)}  ${kind}; seeds ${seeds.join(" ")}`,
    ),
    `${played - failed} passed, ${failed} failed`,
  ].join("\n");
}
