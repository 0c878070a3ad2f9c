import type { BaseEvent } from "../pure/event.js";
import { EventStream } from "./event-stream.js";

export const EVENTS_PER_SOURCE_MAX = 200;
export const EVENTS_PER_POOL_MAX = 4000;

/** `seq` counts from 1 in each run of a daemon. `time` is ISO 8601. */
export type Recorded<Event extends BaseEvent = BaseEvent> = Event & {
  readonly seq: number;
  readonly time: string;
  readonly cluster?: string;
};

/** An event displaces only older ones of its own source, or else of its own pool. */
export interface Origin {
  /** One of a few fixed names. */
  readonly pool: string;
  readonly source: string;
}

class Pool<Entry> {
  /** Oldest first, each with its source. */
  readonly entries = new Map<Entry, string>();
  private readonly bySource = new Map<string, Entry[]>();

  add(entry: Entry, source: string): void {
    const own = this.bySource.get(source) ?? [];
    own.push(entry);
    this.bySource.set(source, own);
    this.entries.set(entry, source);
    if (own.length > EVENTS_PER_SOURCE_MAX) return this.dropOldestOf(source);
    if (this.entries.size <= EVENTS_PER_POOL_MAX) return;
    const [oldest = source] = this.entries.values();
    this.dropOldestOf(oldest);
  }

  private dropOldestOf(source: string): void {
    const own = this.bySource.get(source) ?? [];
    for (const entry of own.splice(0, 1)) this.entries.delete(entry);
    if (own.length === 0) this.bySource.delete(source);
  }
}

/** A daemon's recent events, without those of level debug. */
export class History<Event extends BaseEvent = BaseEvent> {
  private readonly pools = new Map<string, Pool<Recorded<Event>>>();
  private readonly recordings = new EventStream<Recorded<Event>>();
  private seq = 0;

  record(event: Event, origin: Origin): void {
    if (event.level === "debug") return;
    const recorded = { seq: ++this.seq, time: new Date().toISOString(), ...event };
    const pool = this.pools.get(origin.pool) ?? new Pool();
    this.pools.set(origin.pool, pool);
    pool.add(recorded, origin.source);
    this.recordings.publish(recorded);
  }

  /** Oldest first. */
  recent(cluster?: string): Recorded<Event>[] {
    return [...this.pools.values()]
      .flatMap(({ entries }) => [...entries.keys()])
      .filter((event) => concerns(event, cluster))
      .sort((a, b) => a.seq - b.seq);
  }

  /** Hears each event as it is recorded, and must not block. Returns the way to stop. */
  subscribe(reader: (event: Recorded<Event>) => void): () => void {
    return this.recordings.subscribe(reader);
  }
}

/** A refusal concerns the cluster that the peer named. Undefined stands for every cluster. */
export function concerns(event: Recorded & { claimedName?: string }, cluster?: string): boolean {
  return cluster === undefined || (event.cluster ?? event.claimedName) === cluster;
}
