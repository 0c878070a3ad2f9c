/** Orders thousands of clusters, the troubled first, without keeping a vote waiting. */
import { setImmediate as nextTurn } from "node:timers/promises";
import { escapeControls } from "../../log/format.js";
import type { ClusterSnapshot } from "../../snapshot/snapshot.js";
import { compareUrgency, urgencyOf, type Grade, type Urgency } from "../../snapshot/grade.js";
import type { Query } from "./query.js";

const CLUSTERS_PER_PAGE = 20;
const TURN_MS_MAX = 2;

export interface Ranked extends Urgency {
  /** The cluster's name and those of its nodes, as a search sees them. */
  readonly terms: readonly string[];
}

export interface Listing {
  /** Of all clusters, whatever the query. */
  readonly counts: Readonly<Record<Grade, number>>;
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

/** Names are searched as they are shown. */
function searchable(text: string): string {
  return escapeControls(text).toLowerCase();
}

export async function rank(clusters: Iterable<ClusterSnapshot>): Promise<Ranked[]> {
  const ranked: Ranked[] = [];
  for await (const cluster of inTurns(clusters)) {
    const terms = [cluster.name, ...Object.values(cluster.nodeNames ?? {})].map(searchable);
    // Inserting in order spreads the cost of sorting over the turns.
    const entry = { ...urgencyOf(cluster), terms };
    let [low, high] = [0, ranked.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (compareUrgency(ranked[middle] ?? entry, entry) < 0) low = middle + 1;
      else high = middle;
    }
    ranked.splice(low, 0, entry);
  }
  return ranked;
}

export async function select(ranked: readonly Ranked[], query: Query): Promise<Listing> {
  const wanted = searchable(query.search);
  const counts = { down: 0, atRisk: 0, unknown: 0, warning: 0, ok: 0 };
  const found: string[] = [];
  for await (const { name, grade, terms } of inTurns(ranked)) {
    counts[grade]++;
    if (query.level !== undefined && query.level !== grade) continue;
    if (terms.some((term) => term.includes(wanted))) found.push(name);
  }
  const pages = Math.max(1, Math.ceil(found.length / CLUSTERS_PER_PAGE));
  const page = Math.min(query.page, pages);
  const names = found.slice((page - 1) * CLUSTERS_PER_PAGE, page * CLUSTERS_PER_PAGE);
  return { counts, total: ranked.length, matches: found.length, page, pages, names };
}
