import { EXCEPTIONS, GROUP_EXCEPTIONS } from "./exceptions.js";
import { ERASED_OWNER, playElections } from "./group/elections.js";
import type { Restores } from "./group/faults.js";
import type { Variant } from "./setup.js";
import { simulate, trace, type Outcome } from "./simulate.js";

const EXAMPLES_MAX = 6;

export interface Batch extends Variant {
  readonly first: number;
  readonly count: number;
  /** Plays stories of a group with no nodes instead. */
  readonly elections?: Restores | undefined;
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

export function playSeed(seed: number, { elections, ...variant }: Batch): Outcome {
  if (elections === undefined) return simulate(seed, variant);
  const { failure, isConceded } = playElections(seed, variant.group, elections);
  const exceptions = new Set(isConceded ? [ERASED_OWNER.name] : []);
  return { failure, findings: failure ? [failure] : [], exceptions };
}

export function traceSeed(seed: number, { elections, ...variant }: Batch): string {
  if (elections === undefined) return trace(seed, variant);
  const { failure, trace: lines } = playElections(seed, variant.group, elections);
  const verdict = failure ? `failed: ${failure.kind}: ${failure.detail}` : "passed";
  return [...lines, `seed ${seed} ${verdict}`].join("\n");
}

export function playBatch(batch: Batch): Tally {
  const { first, count } = batch;
  const tally = emptyTally();
  for (let seed = first; seed < first + count; seed++) {
    const { findings, exceptions, failure } = playSeed(seed, batch);
    addTo(tally, {
      played: 1,
      failed: Number(failure !== undefined),
      exceptions: Object.fromEntries([...exceptions].map((name) => [name, 1])),
      kinds: Object.fromEntries(findings.map(({ kind }) => [kind, { count: 1, seeds: [seed] }])),
    });
  }
  return tally;
}

export function formatTally({ played, failed, exceptions, kinds }: Tally, batch: Batch): string {
  const ofNodes = EXCEPTIONS.filter((it) => batch.group || !GROUP_EXCEPTIONS.includes(it));
  const named = batch.elections ? [ERASED_OWNER] : ofNodes;
  const column = (count = 0): string => String(count).padStart(8);
  const found = Object.entries(kinds).sort(([a], [b]) => a.localeCompare(b));
  return [
    `Seeds that needed an exception${batch.elections ? "" : " to rule 2"}:`,
    ...named.map(({ name, reason }) => `${column(exceptions[name])}  ${name}: ${reason}`),
    ...(found.length > 0 ? ["Findings (replay one with --first SEED --seeds 1 --trace):"] : []),
    ...found.map(
      ([kind, { count, seeds }]) => `${column(count)}  ${kind}; seeds ${seeds.join(" ")}`,
    ),
    `${played - failed} passed, ${failed} failed`,
  ].join("\n");
}
