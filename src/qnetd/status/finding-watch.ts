/** Turns critical findings into events, for the log, the history and alerts. */
import type { ClusterSnapshot } from "../../observe/snapshot/snapshot.js";
import { foldName } from "../../protocol/values.js";
import { findingInWords, type Finding } from "../../pure/finding.js";
import type { QnetdEvent } from "../core/events.js";

/** Nodes that start, stop or reconnect one after another are done within this time. */
export const STANDING_MS = 10_000;
/** Of each queue in one pass, so that a change to every cluster holds up no vote. */
const CLUSTERS_PER_PASS_MAX = 250;
/** The same for large clusters, whose verdicts cost more. */
export const NODES_PER_PASS_MAX = 4000;

type Subject = { readonly cluster: string; readonly verified: boolean } | undefined;

interface Seen {
  readonly sinceMs: number;
  told: boolean;
}

/** The critical findings of one cluster, or of the arbitrator. */
class Watched {
  private readonly byCode = new Map<string, Seen>();

  constructor(public subject: Subject) {}

  get isEmpty(): boolean {
    return this.byCode.size === 0;
  }

  get hasTold(): boolean {
    return [...this.byCode.values()].some(({ told }) => told);
  }

  get isPending(): boolean {
    return [...this.byCode.values()].some(({ told }) => !told);
  }

  /** Nothing is known just now of the `undecided` codes, so they have not ended. */
  compare(
    findings: readonly Finding[],
    nowMs: number,
    undecided: readonly string[] = [],
  ): QnetdEvent[] {
    const { subject, byCode } = this;
    const critical = findings.filter(({ severity }) => severity === "critical");
    const prefix = subject ? `Cluster "${subject.cluster}": ` : "";
    const events: QnetdEvent[] = [];
    for (const it of critical) {
      const seen = byCode.get(it.code) ?? { sinceMs: nowMs, told: false };
      byCode.set(it.code, seen);
      if (seen.told || nowMs - seen.sinceMs < STANDING_MS) continue;
      seen.told = true;
      const message = prefix + findingInWords(it);
      events.push({
        type: "finding",
        level: "warn",
        message,
        ...subject,
        code: it.code,
        remedy: it.remedy,
        standing: true,
      });
    }
    for (const [code, { told }] of byCode) {
      if (critical.some((it) => it.code === code) || undecided.includes(code)) continue;
      byCode.delete(code);
      const rest = critical.length > 0 ? ` What stands now: ${critical[0]?.problem}` : "";
      const message = `${prefix}The finding "${code}" has ended.${rest}`;
      if (told)
        events.push({
          type: "finding",
          level: "notice",
          message,
          ...subject,
          code,
          standing: false,
        });
    }
    return events;
  }

  /** Ends what was told, without saying that all is well. */
  abandon(): QnetdEvent[] {
    return this.compare([], 0).flatMap((event) => {
      if (event.type !== "finding") return [];
      const message =
        `Cluster "${this.subject?.cluster}": the finding "${event.code}" is no longer followed here, ` +
        "since this member's term is over. It may still stand: run `castvote status`.";
      return { ...event, message };
    });
  }
}

function sizeOf({ configuredNodes, partitions }: ClusterSnapshot): number {
  const inRings = partitions.reduce((sum, { members }) => sum + members.length, 0);
  return Math.max(configuredNodes.length, inRings);
}

export interface FindingSource {
  /** Undefined for one that lists do not have. */
  listed(name: string, nowMs: number): ClusterSnapshot | undefined;
  ownFindings(nowMs: number): readonly Finding[];
  /** The codes of those that cannot be judged just now. */
  undecidedCodes(): readonly string[];
}

export class FindingWatch {
  private readonly own = new Watched(undefined);
  /** Only those that have a critical finding. */
  private readonly clusters = new Map<string, Watched>();
  /**
   * By folded name, in the order of their turns: until when each is to be looked at. Strangers
   * have a queue of their own, so that they delay no alert about a certified cluster.
   */
  private readonly due = { verified: new Map<string, number>(), other: new Map<string, number>() };

  /** No cluster is judged before this. */
  private pausedUntilMs = -Infinity;

  constructor(private readonly source: FindingSource) {}

  /** While this member serves no node, and until they have had time to return, their absence is no news. */
  pauseClusters(nowMs: number): void {
    this.pausedUntilMs = nowMs + STANDING_MS;
  }

  /** At the end of a term. The arbitrator's own findings outlast it. */
  abandonClusters(): QnetdEvent[] {
    const events = [...this.clusters.values()].flatMap((watched) => watched.abandon());
    for (const map of [this.clusters, ...Object.values(this.due)]) map.clear();
    this.pausedUntilMs = -Infinity;
    return events;
  }

  /** A verdict can change some seconds after the last event, so one look is not enough. */
  touched(name: string, verified: boolean, nowMs: number): void {
    this.due[verified ? "verified" : "other"].set(foldName(name), nowMs + STANDING_MS);
  }

  /** Keeps the queues no longer than the records are many. */
  forgotten(name: string, nowMs: number): void {
    const folded = foldName(name);
    const watched = this.clusters.get(folded);
    if (watched?.hasTold) return this.touched(name, watched.subject?.verified === true, nowMs);
    for (const map of [this.clusters, ...Object.values(this.due)]) map.delete(folded);
  }

  pass(nowMs: number): QnetdEvent[] {
    const { source } = this;
    const events = this.own.compare(source.ownFindings(nowMs), nowMs, source.undecidedCodes());
    if (nowMs < this.pausedUntilMs) return events;
    for (const due of Object.values(this.due)) {
      let clustersLeft = Math.min(due.size, CLUSTERS_PER_PASS_MAX);
      let nodesLeft = NODES_PER_PASS_MAX;
      for (const [name, untilMs] of due) {
        if (clustersLeft-- === 0 || nodesLeft <= 0) break;
        due.delete(name);
        const snapshot = this.source.listed(name, nowMs);
        if (snapshot) nodesLeft -= sizeOf(snapshot);
        const mayChange = this.look(name, snapshot, nowMs, events);
        if (mayChange || nowMs < untilMs) due.set(name, untilMs);
      }
    }
    return events;
  }

  /** Adds to `events`. Returns whether time alone may bring more. */
  private look(
    name: string,
    snapshot: ClusterSnapshot | undefined,
    nowMs: number,
    events: QnetdEvent[],
  ): boolean {
    const watched = this.clusters.get(name) ?? new Watched(undefined);
    if (snapshot) watched.subject = { cluster: snapshot.name, verified: snapshot.verified };
    const { findings = [] } = snapshot?.health ?? {};
    // While the nodes report, nothing is known, so nothing has ended.
    if (findings.some(({ code }) => code === "unsettled")) return true;
    events.push(...watched.compare(findings, nowMs));
    if (watched.isEmpty) this.clusters.delete(name);
    else this.clusters.set(name, watched);
    return watched.isPending || snapshot?.decision.state === "waiting";
  }
}
