import { sameRing, type Vote } from "../../../src/protocol/values.js";
import type { Client, Cluster, Occasion, Report, StockAlgorithm } from "./client.js";
import { pointsOf } from "./client.js";

type Reports = ReadonlyMap<Client, Report>;

const covers = (list: readonly number[], ids: readonly number[]): boolean =>
  ids.every((id) => list.includes(id));

function isStable(reports: Reports): boolean {
  for (const one of reports.values()) {
    for (const [{ nodeId }, other] of reports) {
      if (!covers(other.configured, one.configured)) return false;
      if (!one.members.includes(nodeId)) continue;
      if (!sameRing(one.ringId, other.ringId) || !covers(other.members, one.members)) return false;
    }
  }
  return true;
}

function preferredId({ tieBreaker }: Client, { configured }: Report): number {
  if (tieBreaker.mode === "nodeId") return tieBreaker.nodeId;
  return tieBreaker.mode === "lowest" ? Math.min(...configured) : Math.max(...configured);
}

/** Stock's ffsplit: once all reports agree, NACKs go out, and ACKs when those are answered. */
export class StockFfsplit implements StockAlgorithm {
  private active: readonly number[] = [];
  /** The votes of the present round, with the sequence number of each that has been sent. */
  private readonly owed = new Map<Client, { vote: Vote; seq?: number }>();
  private refusing = false;

  constructor(private readonly cluster: Cluster) {}

  onReport(client: Client, occasion: Occasion, report: Report): Vote {
    if (occasion === "quorum") return "noChange";
    if (occasion === "initialConfig" || report.members.length === 0) return "askLater";
    return this.decide(this.reports().set(client, report));
  }

  onLeave(client: Client): void {
    if (this.cluster.clients.length === 0) this.active = [];
    else this.decide(this.reports(), client);
    this.owed.delete(client);
  }

  onVoteReply(client: Client, seq: number | undefined): void {
    if (this.owed.get(client)?.seq !== seq) return;
    this.owed.delete(client);
    if (this.refusing) this.grantIfRefused(this.reports());
  }

  private reports(): Map<Client, Report> {
    return new Map(this.cluster.clients.map((client) => [client, client.stored]));
  }

  private decide(reports: Reports, leaver?: Client): Vote {
    this.refusing = false;
    if (!isStable(reports)) return "waitForReply";
    let best: Client | undefined;
    for (const client of reports.keys())
      if (this.beats(client, best, reports, leaver)) best = client;
    this.active = best ? reports.get(best)!.members : [];
    for (const [client, { ringId }] of reports) {
      if (this.active.includes(client.nodeId)) this.owed.set(client, { vote: "ack" });
      else
        this.owed.set(client, { vote: "nack", seq: this.cluster.sendVote(client, "nack", ringId) });
    }
    this.refusing = true;
    this.grantIfRefused(reports);
    return "noChange";
  }

  private grantIfRefused(reports: Reports): void {
    for (const client of reports.keys()) if (this.owed.get(client)?.vote === "nack") return;
    this.refusing = false;
    for (const [client, { ringId }] of reports) {
      const owed = this.owed.get(client);
      if (owed) owed.seq = this.cluster.sendVote(client, "ack", ringId);
    }
  }

  private beats(
    client: Client,
    best: Client | undefined,
    reports: Reports,
    leaver?: Client,
  ): boolean {
    const report = reports.get(client)!;
    const lead = 2 * report.members.length - report.configured.length;
    if (lead !== 0) return lead > 0;
    // A node that is leaving still counts for its side.
    const connected = [...this.cluster.clients, ...(leaver ? [leaver] : [])];
    const measure = (of: Client | undefined): number[] => {
      if (of === undefined) return [0, 0];
      const { members, heuristics } = reports.get(of)!;
      const voters = connected.filter(({ nodeId }) => members.includes(nodeId));
      const points = voters.map((v) => pointsOf(v === of ? heuristics : v.stored.heuristics));
      const keepActive = best !== undefined && connected.every((peer) => peer.keepActive);
      const hadVote = keepActive && this.active.includes(of.nodeId);
      return [points.reduce((a, b) => a + b, 0), voters.length, Number(hadVote)];
    };
    const [ours, theirs] = [measure(client), measure(best)];
    const index = theirs.findIndex((value, at) => value !== ours[at]);
    if (index >= 0) return ours[index]! > theirs[index]!;
    return report.members.includes(preferredId(client, report));
  }
}
