/** Which clusters and nodes get series of their own, given that peers choose their names. */
import type { ClusterSnapshot } from "../../observe/snapshot/snapshot.js";
import type { Recorder } from "./recorder.js";

/** How long a retired cluster is still reported, and a name counts against the limit after its use. */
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
  readonly now: ClusterSnapshot;
  /** It has stopped in order, or was dismissed or revoked. */
  readonly retired: boolean;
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

  constructor(checksCertificates: boolean) {
    this.unverified = new Places(checksCertificates ? NAMES_MAX.strangers : NAMES_MAX.unchecked);
  }

  /** Undefined for a cluster that has no place. `omit` hears of each name that is left out. */
  rowOf(
    now: ClusterSnapshot,
    retired: boolean,
    nowMs: number,
    omit: () => void,
  ): ClusterRow | undefined {
    const cluster = now.name;
    const places = now.verified ? this.verified : this.unverified;
    const hasPlace = (nodeId: number | ""): boolean => {
      const taken = places.take(`${nodeId} ${cluster}`, nowMs);
      if (!taken) omit();
      return taken;
    };
    if (!hasPlace("")) return undefined;
    return { cluster, now, retired, nodes: now.nodes.filter((n) => hasPlace(n.nodeId)) };
  }

  /** One for each name on record, if only undefined, so that the reader may pause between any two. */
  *rows(
    recorder: Recorder,
    clock: () => number,
    omit: () => void,
  ): Generator<ClusterRow | undefined> {
    if (!recorder.arbitrates) return;
    const { memory } = recorder;
    for (const name of memory.names()) {
      const [record, nowMs] = [memory.get(name), clock()];
      const retired = record && !memory.isListed(record) ? record.absence?.retired : undefined;
      const isStale = retired !== undefined && nowMs - retired.atMs >= REMEMBERED_MS;
      const now = isStale ? undefined : recorder.remembered(name, nowMs);
      yield now && this.rowOf(now, retired !== undefined, nowMs, omit);
    }
  }
}
