/** What is remembered of one cluster, beyond what its vote needs. It is only ever shown. */
import type { NodeNames } from "../../pure/node-names.js";
import type { EventOf, Retirement } from "../core/events.js";

export interface Moment {
  /** On the monotonic clock. */
  readonly atMs: number;
  /** ISO 8601. */
  readonly time: string;
}

export function momentOf(nowMs: number, agoMs: number = 0): Moment {
  return { atMs: nowMs - agoMs, time: new Date(Date.now() - agoMs).toISOString() };
}

export function latest(moments: readonly (Moment | undefined)[]): Moment | undefined {
  return moments.reduce((a, b) => (a && (!b || a.atMs >= b.atMs) ? a : b), undefined);
}

function overlap(a: readonly number[], b: readonly number[]): boolean {
  const inA = new Set(a);
  return b.some((nodeId) => inA.has(nodeId));
}

export interface Departure extends Pick<EventOf<"left">, "cause" | "inOrder"> {
  readonly lastSeen: Moment;
}

export interface Absence {
  readonly lastSeen: Moment;
  /** That of the node which went last. */
  readonly ring: readonly number[];
  /** The nodes that went without being stopped, and may still be running. */
  readonly lost: ReadonlyMap<number, Departure>;
  /** Undefined while it is an alarm. */
  retired: { readonly how: Retirement; readonly atMs: number } | undefined;
}

export class ClusterRecord {
  names: NodeNames = {};
  configured: readonly number[] = [];
  /** Of the listed nodes that are not connected. */
  readonly departures = new Map<number, Departure>();
  /** Undefined while a node is connected. */
  absence: Absence | undefined;
  /** The last split, until its sides have merged. */
  split: { readonly sides: readonly (readonly number[])[]; readonly since: Moment } | undefined;
  /** When each listed node last dropped out of the ring of a connected one. */
  private readonly leftRing = new Map<number, Moment>();
  /** When a connected node last reported other members than before. */
  ringChanged: Moment | undefined;
  /** When the vote was last put in question, or settled otherwise than before. */
  decided: Moment;
  /** When the present wait for a decision or a handover began. */
  waitingSince: Moment | undefined;
  private joinedMs = -Infinity;
  /** The side that last had the vote, and so may have been running the services. */
  private working: readonly number[] = [];
  /** Of the connected nodes. */
  private readonly rings = new Map<number, readonly number[]>();

  constructor(
    public name: string,
    readonly verified: boolean,
    now: Moment,
  ) {
    this.decided = now;
  }

  /** How many nodes it has to remember, which is the measure of its size. */
  get weight(): number {
    const namedCount = Object.keys(this.names).length;
    const splitCount = this.split?.sides.flat().length ?? 0;
    return Math.max(
      1,
      this.configured.length,
      this.absence?.ring.length ?? 0,
      this.working.length,
      namedCount,
      splitCount,
    );
  }

  /** Whether every listed node is connected, and one of them has joined since then. */
  isWholeSince(atMs: number): boolean {
    const { configured, rings, joinedMs } = this;
    return joinedMs > atMs && configured.length > 0 && configured.every((id) => rings.has(id));
  }

  /** When the last of these nodes left the ring or this arbitrator, whichever was later. */
  lostAt(nodeIds: readonly number[]): Moment | undefined {
    return latest(
      nodeIds.flatMap((id) => [this.leftRing.get(id), this.departures.get(id)?.lastSeen]),
    );
  }

  joined({ cluster, nodeId }: EventOf<"joined">, nowMs: number): void {
    if (this.rings.size === 0) this.decided = this.waitingSince = momentOf(nowMs);
    if (this.absence?.retired) {
      this.split = this.ringChanged = undefined;
      this.working = [];
    }
    this.joinedMs = nowMs;
    this.name = cluster;
    this.absence = undefined;
    this.departures.delete(nodeId);
    if (!this.rings.has(nodeId)) this.rings.set(nodeId, []);
  }

  reported({ nodeId, names, configured, ring }: EventOf<"report">, nowMs: number): void {
    this.names = names ?? this.names;
    if (configured) {
      this.configured = configured;
      const listed = new Set(configured);
      for (const byNode of [this.departures, this.leftRing])
        for (const id of byNode.keys()) if (!listed.has(id)) byNode.delete(id);
    }
    const before = this.rings.get(nodeId);
    if (ring === undefined || before === undefined) return;
    this.rings.set(nodeId, ring);
    if (before.length === 0 || before.join() === ring.join()) return;
    this.ringChanged = momentOf(nowMs);
    const [were, are] = [new Set(before), new Set(ring)];
    for (const id of this.configured)
      if (were.has(id) && !are.has(id)) this.leftRing.set(id, this.ringChanged);
  }

  decision({ state, winner }: EventOf<"decision">, nowMs: number): void {
    const isHeir = state === "waiting" && overlap(winner, this.working);
    if (state === "granted" || isHeir) this.working = winner;
    this.decided = momentOf(nowMs);
    const isFinal = state === "granted" || state === "withheld";
    this.waitingSince = isFinal ? undefined : (this.waitingSince ?? this.decided);
  }

  left({ nodeId, cause, inOrder, silentMs }: EventOf<"left">, nowMs: number): void {
    if (cause === "replaced") return;
    const ring = this.rings.get(nodeId) ?? [];
    this.rings.delete(nodeId);
    const lastSeen = momentOf(nowMs, silentMs);
    const own = { cause, inOrder, lastSeen };
    if (this.configured.includes(nodeId)) this.departures.set(nodeId, own);
    if (this.rings.size > 0) return;
    // A node that the working side had already counted out is no sign that the cluster runs on.
    const mayRun = new Set([nodeId, ...ring, ...this.working]);
    const lost = new Map(
      [...this.departures, [nodeId, own] as const]
        .filter(([id, departure]) => mayRun.has(id) && departure.inOrder !== true)
        .sort(([a], [b]) => a - b),
    );
    const retired = lost.size === 0 ? ({ how: "stopped", atMs: nowMs } as const) : undefined;
    this.absence = { lastSeen, ring, lost, retired };
  }
}
