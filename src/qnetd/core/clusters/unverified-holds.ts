import type { Cluster } from "./cluster.js";

/** Room for 10,000 nodes without certificates to lose their connections at once. */
export const UNVERIFIED_HOLDS_MAX = 16_384;

/**
 * Counts the records of departed nodes in clusters without certificates, which anyone can invent.
 * Forgetting a hold would be unsafe, so at the limit it is newcomers that are turned away.
 */
export class UnverifiedHolds {
  private readonly byCluster = new Map<string, number>();
  private total = 0;

  get full(): boolean {
    return this.total >= UNVERIFIED_HOLDS_MAX;
  }

  recount({ name, verified, holds, members }: Cluster): void {
    this.set(name, verified ? 0 : Math.max(holds.size - members.size, 0));
  }

  set(name: string, count: number): void {
    this.total += count - (this.byCluster.get(name) ?? 0);
    if (count > 0) this.byCluster.set(name, count);
    else this.byCluster.delete(name);
  }
}
