import { diagnose } from "./diagnosis.js";
import { EXCEPTIONS, isOwedQuorum, type StockSide } from "./exceptions.js";
import type { Facts } from "./facts.js";
import { SAMPLE_MS, type Dip, type Gaps, type Sample } from "./gaps.js";
import type { Finding } from "./finding.js";
import type { World } from "./world.js";

/** How long castvote may lag behind stock with no exception to account for it. */
const LAG_MS_MAX = 1000;

export interface Comparison {
  readonly findings: Finding[];
  /** The names of those without which there would have been more findings. */
  readonly exceptions: Set<string>;
}

/** Splits samples into stretches without a break, and drops those too short to matter. */
function longStretches<Item extends { readonly atMs: number }>(items: readonly Item[]): Item[][] {
  const stretches: Item[][] = [];
  let lastMs = -Infinity;
  for (const item of items) {
    if (item.atMs - lastMs > 1.5 * SAMPLE_MS) stretches.push([]);
    stretches.at(-1)!.push(item);
    lastMs = item.atMs;
  }
  return stretches.filter(({ length }) => (length - 1) * SAMPLE_MS >= LAG_MS_MAX);
}

function onlySideOf({ nodes, setup }: World): StockSide | undefined {
  const ring = nodes.find((node) => node.atWork)?.quorum.ring;
  if (ring === undefined) return undefined;
  const side = { setup, atWork: 0, ring: 0, gainsMs: nodes.map(({ gainedMs }) => gainedMs) };
  for (const [index, node] of nodes.entries()) {
    if (node.quorum.ring === ring) side.ring |= 1 << index;
    if (!node.atWork) continue;
    if (node.quorum.ring !== ring) return undefined;
    side.atWork |= 1 << index;
  }
  return side;
}

/** What stock's world looks like at each of these times. */
function observe(world: World, timesMs: readonly number[]): Map<number, StockSide | undefined> {
  const entries = timesMs
    .toSorted((a, b) => a - b)
    .map((atMs) => {
      world.run(atMs - world.timeline.nowMs);
      return [atMs, onlySideOf(world)] as const;
    });
  return new Map(entries);
}

/** Whether stock had the nodes of a dip quorate from well before it until well after. */
function isSteady({ facts, nodes }: Dip, { atWork, gainsMs }: StockSide): boolean {
  const early = (gainMs: number, index: number): boolean =>
    (nodes & (1 << index)) === 0 || gainMs < facts.atMs - LAG_MS_MAX;
  return (nodes & ~atWork) === 0 && gainsMs.every(early);
}

const seconds = (atMs: number): string => `${(atMs / 1000).toFixed(1)} s`;

/**
 * Judges rule 2. Castvote may lag a little behind stock, but may not dip for however short a time.
 * `startStock` begins the same story under stock, which is played only as far as it is needed.
 */
export function compareWithStock({ samples, dips }: Gaps, startStock: () => World): Comparison {
  const comparison: Comparison = { findings: [], exceptions: new Set() };
  const gaps = longStretches(samples.map((sample) => ({ atMs: sample.facts.atMs, sample }))).flat();
  const afterMs = ({ facts }: Dip): number => facts.atMs + LAG_MS_MAX;
  const timesMs = [...gaps.map(({ atMs }) => atMs), ...dips.map(afterMs)];
  if (timesMs.length === 0) return comparison;
  const sides = observe(startStock(), timesMs);

  const isExcused = ({ facts, losses }: Partial<Sample> & { facts: Facts }, side: StockSide) => {
    const exception = EXCEPTIONS.find(({ applies }) => applies(facts, side, losses));
    if (exception) comparison.exceptions.add(exception.name);
    return exception !== undefined;
  };
  const report = (cause: string, side: StockSide, fromMs: number, toMs: number): void => {
    const kind = `rule 2: ${cause}`;
    if (comparison.findings.some((finding) => finding.kind === kind)) return;
    const ids = side.setup.nodes
      .filter((_node, at) => side.atWork & (1 << at))
      .map((n) => n.nodeId);
    const when = `from ${seconds(fromMs)} to ${seconds(toMs)}`;
    comparison.findings.push({
      kind,
      detail: `${when} no node is at work, but under stock [${ids}] are`,
    });
  };

  const behind = gaps.flatMap((gap) => {
    const side = sides.get(gap.atMs);
    return side ? { atMs: gap.atMs, sample: gap.sample, side } : [];
  });
  const unexcused = longStretches(behind)
    .flat()
    .filter(({ sample, side }) => !isExcused(sample, side));
  for (const stretch of longStretches(unexcused)) {
    const { atMs, sample, side } = stretch[0]!;
    report(diagnose(sample.facts, side), side, atMs, stretch.at(-1)!.atMs);
  }
  for (const dip of dips) {
    const side = sides.get(afterMs(dip));
    if (side === undefined || !isSteady(dip, side)) continue;
    if (!isOwedQuorum(dip.facts, side) && isExcused(dip, side)) continue;
    const cause = dip.facts.refused & dip.nodes ? "is refused for a moment" : "dips";
    report(`a working side ${cause}`, side, dip.facts.atMs, dip.facts.atMs);
  }
  return comparison;
}
