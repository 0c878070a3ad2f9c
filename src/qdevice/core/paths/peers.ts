/** Compares this node's arbitrator and settings with those of its ring. It never touches a vote. */
import type { DeviceConfig } from "../../../corosync-conf/rules/device-config.js";
import { nodesInWords } from "../../../pure/words.js";
import type { QdeviceEvent } from "../events.js";
import { differencesOf, type Difference } from "./peer-differences.js";
import { NO_ID, OUTLIVED_MAX, parseReport, type PeerReport } from "./peer-report.js";

/** What the process group of the node daemons brings. */
export type GroupEvent =
  /** Someone has joined or left. Empty when this node is no longer in the group. */
  | { kind: "members"; nodeIds: readonly number[] }
  /** This node's own messages come back too. */
  | { kind: "message"; nodeId: number; text: string };

/** A caution that also says whether any conflict stands now. */
export type PeersEvent = Extract<QdeviceEvent, { type: "caution" }> & { conflict: boolean };

export interface OwnState extends Pick<PeerReport, "uses" | "offers"> {
  readonly nodeId: number;
  readonly config: Pick<DeviceConfig, "clusterName" | "algorithm" | "tieBreaker">;
  /** The endpoints that `host` stands for. */
  readonly listed: readonly string[];
  /** Undefined while not connected. `aliveMs`: when the last echo that it answered was sent. */
  readonly arbitrator: { endpoint: string; id: bigint | undefined; aliveMs: number } | undefined;
}

/** Corosync can drop a message without a word, so one that has not come back is sent again. */
const RESEND_MS = 3000;
const SUBJECTS: Readonly<Record<Difference["about"], string>> = {
  arbitrator: "the arbitrator",
  clusterName: "cluster_name",
  algorithm: "algorithm",
  tieBreaker: "tie_breaker",
};

/** As a report names it. */
export function arbitratorInUse({ endpoint, id }: NonNullable<OwnState["arbitrator"]>): {
  endpoint: string;
  id: string;
} {
  return { endpoint, id: id?.toString(16) ?? NO_ID };
}

export class Peers {
  /** As of the last review. */
  differences: readonly Difference[] = [];
  /** `heardMs`: since when the node has named its present arbitrator. */
  private readonly peers = new Map<number, { report: PeerReport; heardMs: number }>();
  private sent: { text: string; offers: string | undefined; dueMs: number } | undefined;

  /** Those of the other nodes, by their ids. */
  get reports(): Map<number, PeerReport> {
    return new Map([...this.peers].map(([nodeId, { report }]) => [nodeId, report]));
  }

  /** This node's own offer, once it has come back round the ring. */
  get deliveredOffer(): string | undefined {
    return this.sent?.dueMs === Infinity ? this.sent.offers : undefined;
  }

  hasReportOf(nodeId: number): boolean {
    return this.peers.has(nodeId);
  }

  hear(event: GroupEvent, ownId: number | undefined, nowMs: number): void {
    const { peers, sent } = this;
    if (event.kind === "members") {
      for (const nodeId of peers.keys()) if (!event.nodeIds.includes(nodeId)) peers.delete(nodeId);
      this.sent = undefined;
    } else if (event.nodeId === ownId) {
      if (event.text === sent?.text) sent.dueMs = Infinity;
    } else {
      const report = parseReport(event.text);
      if (report === undefined) return;
      const known = peers.get(event.nodeId);
      const same = known !== undefined && known.report.arbitrator?.id === report.arbitrator?.id;
      peers.set(event.nodeId, { report, heardMs: same ? known.heardMs : nowMs });
    }
  }

  /** Gives the message to send, if one is due, and the news. `own` is absent without corosync. */
  review(own: OwnState | undefined, nowMs: number): { send?: string; events: PeersEvent[] } {
    const { reports } = this;
    if (own === undefined) return { events: this.replace([], new Map()) };
    const report = this.reportOf(own);
    reports.set(own.nodeId, report);
    const events = this.replace(differencesOf(reports, own.listed), reports);
    const text = JSON.stringify(report);
    if (text === this.sent?.text && nowMs < this.sent.dueMs) return { events };
    this.sent = { text, offers: own.offers, dueMs: nowMs + RESEND_MS };
    return { send: text, events };
  }

  private reportOf({ config, arbitrator, uses, offers }: OwnState): PeerReport {
    const { clusterName, algorithm, tieBreaker: rule } = config;
    const tieBreaker = rule.mode === "nodeId" ? `${rule.nodeId}` : rule.mode;
    const settings = { clusterName, algorithm, tieBreaker, uses, offers };
    if (arbitrator === undefined) return { ...settings, arbitrator: null };
    const { endpoint, id } = arbitratorInUse(arbitrator);
    const older = [...this.peers.values()]
      .filter(({ heardMs }) => heardMs < arbitrator.aliveMs)
      .flatMap(({ report }) => report.arbitrator?.id ?? []);
    const outlived = [...new Set(older)].filter((other) => other !== id).slice(0, OUTLIVED_MAX);
    return { ...settings, arbitrator: { endpoint, id, outlived } };
  }

  private replace(now: Difference[], reports: ReadonlyMap<number, PeerReport>): PeersEvent[] {
    const before = this.differences;
    this.differences = now;
    const common = { type: "caution", conflict: now.some(({ conflict }) => conflict) } as const;
    const begun = now
      .filter(({ problem }) => !before.some((it) => it.problem === problem))
      .map(({ conflict, problem, remedy }): PeersEvent => {
        return { ...common, level: conflict ? "error" : "warn", message: `${problem} ${remedy}` };
      });
    const ended = before
      .filter(({ about }) => !now.some((it) => it.about === about))
      .map(({ about, nodeIds }): PeersEvent => {
        const gone = nodeIds.filter((nodeId) => !reports.has(nodeId));
        const over = `The nodes no longer show a difference in ${SUBJECTS[about]}`;
        if (gone.length === 0) return { ...common, level: "notice", message: `${over}.` };
        const message =
          `${over}, but only because ${nodesInWords(gone)} cannot be compared now. ` +
          "If the cluster is split, check that no more than one side is quorate.";
        return { ...common, level: "warn", message };
      });
    // An alert takes the first message as its reason.
    return [...begun, ...ended].sort((a, b) => +(b.level === "error") - +(a.level === "error"));
  }
}
