/** The records of all clusters, fed by events. They outlast the core's, and decide no vote. */
import { foldName } from "../../protocol/values.js";
import { isVerified } from "../core/arbitrator.js";
import type { QnetdEvent, Retirement } from "../core/events.js";
import { ClusterRecord, momentOf } from "./cluster-record.js";
import type { ArbitratorView } from "./snapshot.js";
import { noteSides } from "./splits.js";

/** Long enough for a holiday weekend. */
export const ABSENT_KEPT_MS = 7 * 24 * 3_600_000;

/** The nodes of absent clusters. Past these limits, the cluster that went first is forgotten. */
export const ABSENT_NODES_MAX = {
  verified: 100_000,
  /** Where clusters are expected to show certificates. */
  strangers: 2000,
  /** Where none is asked to. */
  unchecked: 30_000,
};

export interface MemoryListener {
  publish(event: QnetdEvent): void;
  /** The cluster's findings may have changed. */
  touched(name: string): void;
}

/** The clusters of one kind, which never displace those of the other. */
class Shelf {
  readonly records = new Map<string, ClusterRecord>();
  /** In the order in which they went, each with its weight. */
  private readonly absent = new Map<ClusterRecord, number>();
  private absentWeight = 0;

  constructor(private readonly weightMax: number) {}

  /** To be called whenever a record's absence has begun or ended. */
  file(record: ClusterRecord): void {
    this.unweigh(record);
    this.records.set(foldName(record.name), record);
    if (record.absence === undefined) return;
    this.absent.set(record, record.weight);
    this.absentWeight += record.weight;
  }

  remove(record: ClusterRecord): void {
    this.records.delete(foldName(record.name));
    this.unweigh(record);
  }

  /** Returns those that it has removed. */
  trim(nowMs: number): ClusterRecord[] {
    const removed: ClusterRecord[] = [];
    for (const record of this.absent.keys()) {
      const ageMs = nowMs - (record.absence?.lastSeen.atMs ?? nowMs);
      if (ageMs < ABSENT_KEPT_MS && this.absentWeight <= this.weightMax) break;
      this.remove(record);
      removed.push(record);
    }
    return removed;
  }

  private unweigh(record: ClusterRecord): void {
    this.absentWeight -= this.absent.get(record) ?? 0;
    this.absent.delete(record);
  }
}

const RETIRED: Readonly<Record<Retirement, string>> = {
  stopped: "its last node has stopped its qdevice in order, so it is no longer shown.",
  dismissed: "it was dismissed, and is not shown until one of its nodes connects.",
  revoked: "it is revoked, so its absence is no alarm.",
};

export class ClusterMemory {
  private readonly verified = new Shelf(ABSENT_NODES_MAX.verified);
  private readonly unverified: Shelf;

  constructor(
    private readonly arbitrator: ArbitratorView,
    checksCertificates: boolean,
    private readonly listener: MemoryListener,
  ) {
    const { strangers, unchecked } = ABSENT_NODES_MAX;
    this.unverified = new Shelf(checksCertificates ? strangers : unchecked);
  }

  /** Folded. A copy, so that a reader may pause while clusters come and go. */
  names(): string[] {
    return [...new Set([...this.verified.records.keys(), ...this.unverified.records.keys()])];
  }

  /** Nodes without certificates come first only while they are connected, or the others retired. */
  get(name: string): ClusterRecord | undefined {
    const [certified, other] = this.both(name);
    if (certified === undefined || other === undefined) return certified ?? other;
    return other.absence && this.isListed(certified) ? certified : other;
  }

  /** A lost cluster whose name is now used without certificates, which proves nothing of it. */
  shadowed(name: string): ClusterRecord | undefined {
    const [certified, other] = this.both(name);
    return other && !other.absence && isLost(certified) ? certified : undefined;
  }

  step(event: QnetdEvent, nowMs: number): void {
    const { type } = event;
    const isNews = type === "joined" || type === "left" || type === "report" || type === "decision";
    if (!isNews) return;
    const verified = isVerified(event, this.arbitrator);
    const shelf = verified ? this.verified : this.unverified;
    let record = shelf.records.get(foldName(event.cluster));
    if (type === "joined") {
      const [, other] = this.both(event.cluster);
      if (verified && other) this.unverified.remove(other);
      record ??= new ClusterRecord(event.cluster, verified, momentOf(nowMs));
      record.joined(event, nowMs);
      shelf.file(record);
    }
    if (record === undefined || record.absence) return;
    if (type === "report") record.reported(event, nowMs);
    if (type === "decision") record.decision(event, nowMs);
    if (type === "left") record.left(event, nowMs);
    this.listener.touched(record.name);
    if (record.absence) return this.shelve(record, shelf, nowMs);
    const news = noteSides(record, this.arbitrator.clusters.get(record.name), nowMs);
    if (news) this.listener.publish(news);
  }

  /** Ends the alarm over an absent cluster. Returns whether there was one. */
  retire(name: string, how: Retirement, nowMs: number): boolean {
    const isOpen = (record?: ClusterRecord): boolean => isLost(record) || this.isBarring(record);
    const records = this.both(name).filter(isOpen);
    for (const record of records)
      if (record?.absence) record.absence.retired = { how, atMs: nowMs };
    if (records[0]) this.tell(records[0], how);
    return records.length > 0;
  }

  /** Whether lists have it. A stop does not end the doubt about a node that may keep the vote. */
  isListed(record: ClusterRecord): boolean {
    return record.absence?.retired === undefined || this.isBarring(record);
  }

  trim(nowMs: number): void {
    for (const shelf of [this.verified, this.unverified])
      for (const { name } of shelf.trim(nowMs)) this.listener.touched(name);
  }

  private isBarring(record: ClusterRecord | undefined): boolean {
    if (record?.absence?.retired?.how !== "stopped") return false;
    const cluster = this.arbitrator.clusters.get(record.name);
    return cluster?.members.size === 0 && cluster.referee.barsRefusedNodes;
  }

  private shelve(record: ClusterRecord, shelf: Shelf, nowMs: number): void {
    shelf.file(record);
    this.trim(nowMs);
    if (!this.isListed(record)) this.tell(record, "stopped");
  }

  private tell({ name: cluster, verified }: ClusterRecord, how: Retirement): void {
    const message = `Cluster "${cluster}": ${RETIRED[how]}`;
    this.listener.publish({ type: "retired", level: "notice", message, cluster, verified, how });
    this.listener.touched(cluster);
  }

  private both(name: string): [ClusterRecord | undefined, ClusterRecord | undefined] {
    const folded = foldName(name);
    return [this.verified.records.get(folded), this.unverified.records.get(folded)];
  }
}

function isLost(record: ClusterRecord | undefined): boolean {
  return record?.absence !== undefined && record.absence.retired === undefined;
}
