/** What surrounds the arbitrator's list of clusters: the verdict, counts, search and paging. */
import { HEALTH_LEVELS, type HealthLevel } from "../../snapshot/snapshot.js";
import { html, type Content, type Html } from "./html.js";
import { counted, LEVEL_LABELS, number, state } from "./parts.js";
import { listLink, type Query } from "./query.js";
import type { Listing } from "./ranking.js";

export function overallVerdict({ counts, total }: Listing): [HealthLevel, headline: string] {
  if (total === 0) return ["unknown", "No cluster is connected"];
  const troubled = total - counts.ok;
  const level = HEALTH_LEVELS.find((each) => counts[each] > 0) ?? "ok";
  if (troubled === 0)
    return [
      level,
      total === 1
        ? "The one connected cluster is healthy"
        : `All ${number(total)} connected clusters are healthy`,
    ];
  const verb = troubled === 1 ? "needs" : "need";
  return [level, `${number(troubled)} of ${counted(total, "cluster")} ${verb} attention`];
}

export function controls({ counts }: Listing, query: Query): Html {
  const tiles = HEALTH_LEVELS.map((level) => {
    const chosen = level === query.level;
    return html`<a
      id="count-${level}"
      class="tile${counts[level] === 0 && " zero"}"
      aria-current="${String(chosen)}"
      href="${listLink(chosen ? {} : { level })}"
      ><b>${number(counts[level])}</b> ${state(level)}</a
    >`;
  });
  return html`<nav class="tiles" aria-label="Clusters by health">${tiles}</nav>
    <form role="search">
      <input
        id="search"
        type="search"
        name="q"
        value="${query.search}"
        aria-label="Cluster name"
        placeholder="Find a cluster"
      />
      ${query.level !== undefined && html`<input type="hidden" name="level" value="${query.level}" />`}
      <button id="find">Search</button>
    </form>`;
}

export function matchNote({ matches, total }: Listing, { search, level }: Query): Content {
  if (search === "" && level === undefined) {
    const hint =
      "A cluster appears here once qdevice connects from one of its nodes. If one should have, run castvote doctor there.";
    return total === 0 && html`<p class="card">${hint}</p>`;
  }
  return html`<p class="quiet" id="matches">
    ${counted(matches, "cluster")} ${level !== undefined && `marked “${LEVEL_LABELS[level]}”`}
    ${search !== "" && html`with “<bdi>${search}</bdi>” in the name`} ·
    <a id="all" href="${listLink({})}">Show all</a>
  </p>`;
}

export function pager({ page, pages }: Listing, query: Query): Content {
  const link = (id: string, to: number, label: string): Html =>
    to >= 1 && to <= pages
      ? html`<a id="${id}" href="${listLink({ ...query, page: to })}">${label}</a>`
      : html`<span></span>`;
  return (
    pages > 1 &&
    html`<nav class="pager" aria-label="Pages">
      ${link("previous", page - 1, "← Previous")}
      <span class="quiet">Page ${page} of ${number(pages)}</span>
      ${link("next", page + 1, "Next →")}
    </nav>`
  );
}
