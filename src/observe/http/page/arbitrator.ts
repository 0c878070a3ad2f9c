/** The arbitrator's page: the list of clusters, or the one that `?cluster=` names. */
import type { History } from "../../history.js";
import type { ArbitratorSummary, ClusterSnapshot } from "../../snapshot/snapshot.js";
import { clusterCard, clusterInFull, clusterTraits } from "./cluster.js";
import { pageDocument } from "./document.js";
import { html, type Content, type Html } from "./html.js";
import { controls, matchNote, overallVerdict, pager } from "./overview.js";
import { counted, dateAndTime, findingList, LEVEL_LABELS, verdict } from "./parts.js";
import { listLink, readQuery, type Query } from "./query.js";
import { inTurns, rank, select, type Ranked } from "./ranking.js";
import { timeline } from "./timeline.js";

export interface ArbitratorView {
  summary(): ArbitratorSummary;
  clusters(only?: string): Iterable<ClusterSnapshot>;
}

function handoverWarning({ handover }: ArbitratorSummary): Content {
  const finding = {
    problem: "With handover=immediate, both halves of a split cluster can be quorate at once.",
    remedy: "Start qnetd without that setting.",
  };
  return handover === "immediate" && html`<div class="card">${findingList([finding])}</div>`;
}

export class ArbitratorPage {
  /** Shared, so that many readers cost no more than one. */
  private ranking: Promise<Ranked[]> | undefined;

  constructor(
    private readonly view: ArbitratorView,
    private readonly history: Pick<History, "recent">,
  ) {}

  async render(parameters: URLSearchParams): Promise<string> {
    const name = parameters.get("cluster");
    return name === null ? this.list(readQuery(parameters)) : this.single(name);
  }

  private async list(query: Query): Promise<string> {
    this.ranking ??= rank(this.view.clusters()).finally(() => (this.ranking = undefined));
    const listing = await select(await this.ranking, query);
    const cards: Html[] = [];
    for await (const name of inTurns(listing.names))
      cards.push(...Array.from(this.view.clusters(name), clusterCard));
    const summary = this.view.summary();
    const { time, connectedClients, port, tls, startedAt } = summary;
    const [level, headline] = overallVerdict(listing);
    const detail = `${counted(connectedClients, "connection")} on port ${port} · TLS ${tls} · running since ${dateAndTime(startedAt)}`;
    return pageDocument({
      role: "arbitrator",
      title: headline,
      time,
      top: verdict(level, headline, detail),
      body: [
        handoverWarning(summary),
        controls(listing, query),
        matchNote(listing, query),
        cards,
        pager(listing, query),
      ],
      events: timeline(this.history.recent(), time),
    });
  }

  private single(name: string): string {
    const summary = this.view.summary();
    const [cluster] = this.view.clusters(name);
    const level = cluster?.health.level ?? "unknown";
    const label = cluster ? LEVEL_LABELS[level] : "Not connected";
    const detail = cluster
      ? [cluster.health.summary, html`<br />`, clusterTraits(cluster)]
      : "No node of a cluster with this name is connected. If one should be, run castvote doctor there.";
    return pageDocument({
      role: "arbitrator",
      title: `${label}: ${name}`,
      time: summary.time,
      top: [
        html`<p class="back"><a id="all" href="${listLink({})}">← All clusters</a></p>`,
        verdict(level, html`<bdi>${name}</bdi>: ${label}`, detail),
      ],
      body: [handoverWarning(summary), cluster !== undefined && clusterInFull(cluster)],
      events: timeline(this.history.recent(name), summary.time),
    });
  }
}
