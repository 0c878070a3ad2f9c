import { diagnose } from "./diagnosis.js";
import { EXCEPTIONS, type StockSide } from "./exceptions.js";
import { SAMPLE_MS, type Sample } from "./gaps.js";
import type { Finding } from "./known-failures.js";
import type { World } from "./world.js";

/** How long castvote may lag behind stock with no exception to account for it. */
export const LAG_MS_MAX = 1000;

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

/**
 * Judges rule 2. `samples` are the moments at which castvote had no side at work, and
 * `startStock` begins the same story under stock, which is played only as far as it is needed.
 */
export function compareWithStock(samples: readonly Sample[], startStock: () => World): Comparison {
  const comparison: Comparison = { findings: [], exceptions: new Set() };
  const gaps = longStretches(samples.map((sample) => ({ atMs: sample.facts.atMs, sample }))).flat();
  if (gaps.length === 0) return comparison;
  const world = startStock();
  const behind = gaps.flatMap(({ atMs, sample }) => {
    world.run(atMs - world.timeline.nowMs);
    const side = onlySideOf(world);
    return side ? { atMs, sample, side } : [];
  });
  const unexcused = longStretches(behind)
    .flat()
    .filter(({ sample, side }) => {
      const exception = EXCEPTIONS.find(({ applies }) =>
        applies(sample.facts, side, sample.losses),
      );
      if (exception) comparison.exceptions.add(exception.name);
      return exception === undefined;
    });
  for (const stretch of longStretches(unexcused)) {
    const { sample, side } = stretch[0]!;
    const kind = `rule 2: ${diagnose(sample.facts, side)}`;
    if (comparison.findings.some((finding) => finding.kind === kind)) continue;
    const ids = world.nodes.filter((_node, at) => side.atWork & (1 << at)).map((n) => n.nodeId);
    const [from, to] = [stretch[0]!, stretch.at(-1)!].map(({ atMs }) => (atMs / 1000).toFixed(1));
    const detail = `from ${from} s to ${to} s no node is at work, but under stock [${ids}] are`;
    comparison.findings.push({ kind, detail });
  }
  return comparison;
}
