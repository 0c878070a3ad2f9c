/** Which clusters and nodes get series of their own, given that peers choose their names. */
import type { ClusterSnapshot } from "../../observe/snapshot/snapshot.js";

/** How long a cluster that has gone is still reported, and its names count against the limit. */
export const REMEMBERED_MS = 24 * 3_600_000;

/** A cluster takes one name, and each of its nodes another. */
export const NAMES_MAX = {
  verified: 100_000,
  /** Where clusters are expected to show certificates. */
  strangers: 1000,
  /** Where none is asked to. */
  unchecked: 30_000,
};

export interface ClusterRow {
  readonly cluster: string;
  readonly configuredNodes: number;
  /** Undefined once the arbitrator has forgotten the cluster. */
  readonly now: ClusterSnapshot | undefined;
  readonly nodes: ClusterSnapshot["nodes"];
}

/** A name keeps its place while it is in use and for a day after, so churn is bounded too. */
class Places {
  /** Least recently used first. */
  private readonly usedMs = new Map<string, number>();

  constructor(private readonly placesMax: number) {}

  take(name: string, nowMs: number): boolean {
    if (!this.usedMs.delete(name) && this.usedMs.size >= this.placesMax) {
      const [oldest] = this.usedMs;
      if (oldest === undefined || nowMs - oldest[1] < REMEMBERED_MS) return false;
      this.usedMs.delete(oldest[0]);
    }
    this.usedMs.set(name, nowMs);
    return true;
  }
}

export class Roster {
  private readonly verified = new Places(NAMES_MAX.verified);
  private readonly unverified: Places;
  private readonly remembered = new Map<string, { configuredNodes: number; seenMs: number }>();

  constructor(checksCertificates: boolean) {
    this.unverified = new Places(checksCertificates ? NAMES_MAX.strangers : NAMES_MAX.unchecked);
  }

  /**
   * The clusters present, then those that have gone. One that has no place gives undefined, so
   * that the reader may pause even then. `omit` hears of each name that is left out.
   */
  *rows(
    clusters: Iterable<ClusterSnapshot>,
    nowMs: number,
    omit: () => void,
  ): Generator<ClusterRow | undefined> {
    const present = new Set<string>();
    for (const now of clusters) {
      present.add(now.name);
      yield this.rowOf(now, nowMs, omit);
    }
    for (const [cluster, { configuredNodes, seenMs }] of this.remembered) {
      if (nowMs - seenMs >= REMEMBERED_MS) this.remembered.delete(cluster);
      else if (!present.has(cluster)) yield { cluster, configuredNodes, now: undefined, nodes: [] };
    }
  }

  private rowOf(now: ClusterSnapshot, nowMs: number, omit: () => void): ClusterRow | undefined {
    const cluster = now.name;
    const places = now.verified ? this.verified : this.unverified;
    const hasPlace = (nodeId: number | ""): boolean => {
      const taken = places.take(`${nodeId} ${cluster}`, nowMs);
      if (!taken) omit();
      return taken;
    };
    if (!hasPlace("")) return undefined;
    // Only connected nodes tell the configuration.
    const configuredNodes =
      now.configuredNodes.length || (this.remembered.get(cluster)?.configuredNodes ?? 0);
    this.remembered.set(cluster, { configuredNodes, seenMs: nowMs });
    return { cluster, configuredNodes, now, nodes: now.nodes.filter((n) => hasPlace(n.nodeId)) };
  }
}
