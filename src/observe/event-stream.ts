import type { BaseEvent } from "../pure/event.js";
import type { Log } from "./log/log.js";

/** The one stream through which a daemon tells what happened. Readers must not block. */
export class EventStream<Event extends BaseEvent> {
  private readonly readers = new Set<(event: Event) => void>();

  /** Returns the way to stop reading. */
  subscribe(reader: (event: Event) => void): () => void {
    this.readers.add(reader);
    return () => this.readers.delete(reader);
  }

  publish(event: Event): void {
    for (const reader of this.readers) reader(event);
  }
}

export function logEvent(log: Log, { level, message, ...fields }: BaseEvent): void {
  log[level](message, fields);
}
