/** The arbitrator's page: the list of clusters, or the one that `?cluster=` names. */
import type { History } from "../../history.js";
import type { ArbitratorSummary, ClusterSnapshot } from "../../snapshot/snapshot.js";
import { ownHealth, gradeOf } from "../../snapshot/grade.js";
import { arbitrates, type GroupSnapshot } from "../../snapshot/group.js";
import { dateAndTime } from "../../snapshot/wording.js";
import { clusterInFull, clusterRow } from "./cluster.js";
import { pageDocument } from "./document.js";
import { commandBox, diagnosisCard, findingList } from "./findings.js";
import { groupRow, standbyHint, standbyVerdict } from "./group.js";
import { html, type Content, type Html } from "./html.js";
import { controls, matchNote, overallVerdict, pager } from "./overview.js";
import { counted, LEVEL_LABELS, row, verdict } from "./parts.js";
import { listLink, readQuery, type Query } from "./query.js";
import { inTurns, rank, select, type Ranked } from "./ranking.js";
import { timeline } from "./timeline.js";

export interface ArbitratorView {
  /** With `only`, findings about other clusters are left out. */
  summary(only?: string): ArbitratorSummary;
  clusters(only?: string): Iterable<ClusterSnapshot>;
}

function ownRow(summary: ArbitratorSummary): Content {
  const health = ownHealth(summary);
  const grade = gradeOf(health);
  return (
    health.findings.length > 0 &&
    row({
      id: "arbitrator",
      grade,
      open: grade !== "ok",
      title: html`<em>This arbitrator</em>`,
      aside: html`<b class="state">${counted(health.findings.length, "finding")}</b>`,
      headline: false,
      body: findingList(health.findings),
    })
  );
}

/** One line for the top, while a cluster stands before the arbitrator's own row. */
function ownPointer(summary: ArbitratorSummary): Content {
  const health = ownHealth(summary);
  const grade = gradeOf(health);
  return (
    grade !== "ok" &&
    html`<a class="pointer ${grade}" href="#arbitrator"
      ><b>Arbitrator:</b> ${health.findings[0]?.problem ?? ""}</a
    >`
  );
}

function absenceHint(fact: string): Html {
  return html`<p class="card hint">
    ${fact} If you expect one, run ${commandBox("castvote doctor")} on a node.
  </p>`;
}

function about({ connectedClients, port, tls, startedAt }: ArbitratorSummary): Html {
  return html`<p class="about">
    <small>
      ${counted(connectedClients, "connection")} on port ${port} · TLS ${tls} · running since
      ${dateAndTime(startedAt)}
    </small>
  </p>`;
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
    const summary = this.view.summary(name ?? undefined);
    if (summary.group && !arbitrates(summary.group)) return this.standby(summary, summary.group);
    return name === null ? this.list(readQuery(parameters)) : this.single(name);
  }

  private standby(summary: ArbitratorSummary, group: GroupSnapshot): string {
    const { time } = summary;
    const own = gradeOf(ownHealth(summary));
    const [level, title] = standbyVerdict(group, own);
    return pageDocument({
      role: "arbitrator",
      title,
      time,
      top: [verdict(level, title), standbyHint(group)],
      body: [
        html`<div class="list">${ownRow(summary)}${groupRow(group, own, time)}</div>`,
        about({ ...summary, connectedClients: group.relayedConnections + group.heldConnections }),
      ],
      events: timeline(this.history.recent(), time),
    });
  }

  private async list(query: Query): Promise<string> {
    this.ranking ??= rank(this.view.clusters()).finally(() => (this.ranking = undefined));
    const listing = await select(await this.ranking, query);
    const summary = this.view.summary();
    const { time } = summary;
    // Only the worst is opened. The others show their headline, so the list can still be scanned.
    let worst: Content = false;
    const rest: Html[] = [];
    for await (const name of inTurns(listing.names)) {
      for (const cluster of this.view.clusters(name)) {
        const leads = name === listing.names[0] && gradeOf(cluster.health) !== "ok";
        if (leads) worst = clusterRow(cluster, time, true);
        else rest.push(clusterRow(cluster, time, listing.matches === 1));
      }
    }
    const own = gradeOf(ownHealth(summary));
    const [level, title] = overallVerdict(listing, own);
    return pageDocument({
      role: "arbitrator",
      title,
      time,
      top: [verdict(level, title), worst !== false && ownPointer(summary)],
      body: [
        listing.total > 0 && [controls(listing, query), matchNote(listing, query)],
        html`<div class="list">
          ${worst}${ownRow(summary)}${groupRow(summary.group, own, time)}${rest}
        </div>`,
        listing.total === 0 &&
          absenceHint("A cluster appears here once qdevice connects from one of its nodes."),
        pager(listing, query),
        about(summary),
      ],
      events: timeline(this.history.recent(), time),
    });
  }

  private single(name: string): string {
    const summary = this.view.summary(name);
    const [cluster] = this.view.clusters(name);
    const level = cluster ? gradeOf(cluster.health) : "unknown";
    const label = cluster ? LEVEL_LABELS[level] : "Not connected";
    const own = html`<div class="list">${ownRow(summary)}</div>`;
    return pageDocument({
      role: "arbitrator",
      title: `${label}: ${name}`,
      time: summary.time,
      top: [
        html`<p class="back"><a id="all" href="${listLink({})}">← All clusters</a></p>`,
        verdict(level, html`<bdi>${name}</bdi>: ${label}`),
        cluster !== undefined && ownPointer(summary),
      ],
      body: cluster
        ? [diagnosisCard(cluster.health, summary.time), own, clusterInFull(cluster, summary.time)]
        : [own, absenceHint("No node of a cluster with this name is connected.")],
      events: timeline(this.history.recent(name), summary.time),
    });
  }
}
