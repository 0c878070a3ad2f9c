import type { Issued } from "./environment.js";

/** Room for every node of a full arbitrator to connect, report heuristics and get the vote. */
export const VERIFIED_WAITING_MAX = 50_000;
export const UNVERIFIED_WAITING_MAX = 2000;
export const CLUSTER_WAITING_MAX = 1000;

/** Alerts that wait for one recipient, oldest first. */
export class Backlog {
  private readonly inOrder = new Set<Issued>();
  private readonly byCluster = new Map<string, Issued[]>();

  constructor(private readonly sizeMax: number) {}

  get size(): number {
    return this.inOrder.size;
  }

  /** Returns what was dropped to make room: the oldest, so that the latest state gets through. */
  add(issued: Issued): Issued | undefined {
    const { cluster } = issued.alert;
    const ofCluster = this.byCluster.get(cluster) ?? [];
    this.byCluster.set(cluster, ofCluster);
    ofCluster.push(issued);
    this.inOrder.add(issued);
    if (ofCluster.length > CLUSTER_WAITING_MAX) return this.takeFrom(cluster);
    return this.size > this.sizeMax ? this.take() : undefined;
  }

  take(): Issued | undefined {
    const [oldest] = this.inOrder;
    return oldest && this.takeFrom(oldest.alert.cluster);
  }

  private takeFrom(cluster: string): Issued | undefined {
    const ofCluster = this.byCluster.get(cluster);
    const oldest = ofCluster?.shift();
    if (oldest) this.inOrder.delete(oldest);
    if (ofCluster?.length === 0) this.byCluster.delete(cluster);
    return oldest;
  }
}
