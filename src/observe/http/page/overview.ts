/** What surrounds the arbitrator's list of clusters: the verdict, counts, search and paging. */
import { GRADES, worstOf, type Grade } from "../../snapshot/grade.js";
import { html, type Content, type Html } from "./html.js";
import { counted, LEVEL_LABELS, number, state } from "./parts.js";
import { listLink, type Query } from "./query.js";
import type { Listing } from "./ranking.js";

/** The others are counted only while some cluster has them, which keeps a phone's row short. */
const ALWAYS_COUNTED: readonly Grade[] = ["down", "atRisk", "ok"];

/** `own` is the grade of the arbitrator itself. */
export function overallVerdict({ counts, total }: Listing, own: Grade): [Grade, title: string] {
  const worst = worstOf([own, ...GRADES.filter((each) => counts[each] > 0)]);
  const troubled = total - counts.ok;
  if (troubled > 0) {
    const verb = troubled === 1 ? "needs" : "need";
    return [worst, `${number(troubled)} of ${counted(total, "cluster")} ${verb} attention`];
  }
  if (own !== "ok") return [worst, "The arbitrator needs attention"];
  if (total === 0) return ["unknown", "No cluster is connected"];
  return [
    worst,
    total === 1 ? "The one cluster is healthy" : `All ${number(total)} clusters are healthy`,
  ];
}

export function controls({ counts }: Listing, query: Query): Html {
  const isCounted = (level: Grade): boolean =>
    counts[level] > 0 || level === query.level || ALWAYS_COUNTED.includes(level);
  const tiles = GRADES.filter(isCounted).map((level) => {
    const chosen = level === query.level;
    return html`<a
      id="count-${level}"
      class="tile${counts[level] === 0 && " zero"}"
      aria-current="${String(chosen)}"
      href="${listLink(chosen ? {} : { level })}"
      >${state(level, `${number(counts[level])} ${LEVEL_LABELS[level]}`)}</a
    >`;
  });
  return html`<div class="controls">
    <nav class="tiles" aria-label="Clusters by health">${tiles}</nav>
    <form role="search">
      <input
        id="search"
        type="search"
        name="q"
        value="${query.search}"
        aria-label="Name of a cluster or node"
        autocomplete="off"
        autocapitalize="none"
        placeholder="Find a cluster or node"
      />
      ${query.level !== undefined && html`<input type="hidden" name="level" value="${query.level}" />`}
      <button id="find">Search</button>
    </form>
  </div>`;
}

export function matchNote({ matches }: Listing, { search, level }: Query): Content {
  if (search === "" && level === undefined) return false;
  return html`<p class="quiet" id="matches">
    ${counted(matches, "cluster")} ${level !== undefined && `marked “${LEVEL_LABELS[level]}”`}
    ${search !== "" && html`matching “<bdi>${search}</bdi>”`} ·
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
