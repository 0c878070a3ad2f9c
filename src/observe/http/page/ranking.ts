/** Orders thousands of clusters, the troubled first, without keeping a vote waiting. */
import { setImmediate as nextTurn } from "node:timers/promises";
import { escapeControls } from "../../log/format.js";
import { compareHealth, type ClusterSnapshot, type HealthLevel } from "../../snapshot/snapshot.js";
import type { Query } from "./query.js";

const CLUSTERS_PER_PAGE = 20;
const TURN_MS_MAX = 2;

export type Ranked = Pick<ClusterSnapshot, "name" | "verified" | "health">;

export interface Listing {
  /** Of all clusters, whatever the query. */
  readonly counts: Readonly<Record<HealthLevel, number>>;
  readonly total: number;
  readonly matches: number;
  readonly page: number;
  readonly pages: number;
  readonly names: readonly string[];
}

/** Lets the event loop run whenever the loop that pulls from it has had its turn. */
export async function* inTurns<Item>(items: Iterable<Item>): AsyncGenerator<Item> {
  let startMs = performance.now();
  for (const item of items) {
    yield item;
    if (performance.now() - startMs < TURN_MS_MAX) continue;
    await nextTurn();
    startMs = performance.now();
  }
}

function compareClusters(a: Ranked, b: Ranked): number {
  const byName = a.name < b.name ? -1 : 1;
  return compareHealth(a.health, b.health) || Number(b.verified) - Number(a.verified) || byName;
}

export async function rank(clusters: Iterable<Ranked>): Promise<Ranked[]> {
  const ranked: Ranked[] = [];
  for await (const { name, verified, health } of inTurns(clusters)) {
    // Inserting in order spreads the cost of sorting over the turns.
    const entry = { name, verified, health };
    let [low, high] = [0, ranked.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (compareClusters(ranked[middle] ?? entry, entry) < 0) low = middle + 1;
      else high = middle;
    }
    ranked.splice(low, 0, entry);
  }
  return ranked;
}

export async function select(ranked: readonly Ranked[], query: Query): Promise<Listing> {
  // Names are searched as they are shown.
  const searchable = (text: string): string => escapeControls(text).toLowerCase();
  const wanted = searchable(query.search);
  const counts = { down: 0, atRisk: 0, unknown: 0, ok: 0 };
  const found: string[] = [];
  for await (const { name, health } of inTurns(ranked)) {
    counts[health.level]++;
    if (query.level !== undefined && query.level !== health.level) continue;
    if (wanted === "" || searchable(name).includes(wanted)) found.push(name);
  }
  const pages = Math.max(1, Math.ceil(found.length / CLUSTERS_PER_PAGE));
  const page = Math.min(query.page, pages);
  const names = found.slice((page - 1) * CLUSTERS_PER_PAGE, page * CLUSTERS_PER_PAGE);
  return { counts, total: ranked.length, matches: found.length, page, pages, names };
}
