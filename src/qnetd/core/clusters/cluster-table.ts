import { foldName } from "../../../protocol/values.js";
import { Cluster } from "./cluster.js";
import { UnverifiedHolds } from "./unverified-holds.js";
import type { Member } from "../voting/member.js";
import type { Outbox } from "../outbox.js";
import { CLUSTER_NODES_MAX, DORMANT_UNVERIFIED_MAX, type Policy } from "../policy.js";

/** What may be read of the table. */
export type Clusters = Pick<ClusterTable, "get" | "names" | "size" | "values">;

/** The clusters by name: who may have a name, and when a cluster is forgotten. */
export class ClusterTable {
  /** Case is folded, as for certificates, so that one ring cannot pass for two clusters. */
  private readonly clustersByName = new Map<string, Cluster>();
  /** Deserted clusters without certificates that are still remembered, oldest first. */
  private readonly dormantUnverified = new Set<string>();
  private readonly unverifiedHolds = new UnverifiedHolds();

  constructor(
    private readonly policy: Policy,
    private readonly startedMs: number,
  ) {}

  get size(): number {
    return this.clustersByName.size;
  }

  get(name: string): Cluster | undefined {
    return this.clustersByName.get(foldName(name));
  }

  /** A copy, so that a reader may pause while clusters come and go. */
  names(): string[] {
    return [...this.clustersByName.keys()];
  }

  values(): IterableIterator<Cluster> {
    return this.clustersByName.values();
  }

  lacksRoomForHold({ who }: Member): boolean {
    if (who.security === "verified" || !this.unverifiedHolds.full) return false;
    return this.get(who.clusterName)?.holds.get(who.nodeId) === undefined;
  }

  /** Undefined when the name belongs to verified nodes and this one is not. */
  clusterFor(member: Member, nowMs: number, out: Outbox): Cluster | undefined {
    const { clusterName, security } = member.who;
    const verified = security === "verified";
    const existing = this.get(clusterName);
    if (existing?.verified === verified) return existing;
    if (existing?.verified) return undefined;

    const cluster = new Cluster(
      existing?.name ?? clusterName,
      verified,
      this.policy,
      this.startedMs,
    );
    this.clustersByName.set(foldName(clusterName), cluster);
    if (existing === undefined) return cluster;
    const how = "has no certificate, and was dropped in favour of a node that has one.";
    for (const unverified of existing.members.values())
      existing.remove(unverified, "refused", how, nowMs, out);
    // These may be real nodes that hold the vote, but an impostor must not choose how long to wait.
    for (const { nodeId, untilMs } of existing.holds.running) {
      if (cluster.holds.size >= CLUSTER_NODES_MAX / 2) break;
      cluster.holds.presume(nodeId, Math.min(untilMs, nowMs + member.stockHoldMs));
    }
    return cluster;
  }

  /** To be called after every step that touched `cluster`. */
  review(cluster: Cluster, nowMs: number, out: Outbox): void {
    this.unverifiedHolds.recount(cluster);
    if (cluster.isDeserted(nowMs)) this.retire(cluster, out);
    else this.dormantUnverified.delete(cluster.name);
  }

  /** Forgets a deserted cluster, unless a lost node may be keeping the vote from a refused one. */
  private retire(cluster: Cluster, out: Outbox): void {
    const forget = (name: string): void => {
      this.clustersByName.delete(foldName(name));
      this.unverifiedHolds.set(name, 0);
      this.dormantUnverified.delete(name);
      out.add({ kind: "wake", cluster: name, atMs: Infinity });
    };
    if (!cluster.referee.barsRefusedNodes) return forget(cluster.name);
    if (!cluster.verified) this.dormantUnverified.add(cluster.name);
    const [oldest] = this.dormantUnverified;
    if (oldest !== undefined && this.dormantUnverified.size > DORMANT_UNVERIFIED_MAX)
      forget(oldest);
  }
}
