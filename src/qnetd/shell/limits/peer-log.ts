import { logEvent } from "../../../observe/event-stream.js";
import type { BaseEvent } from "../../../pure/event.js";
import type { Log } from "../../../observe/log/log.js";

const LOG_WINDOW_MS = 10_000;
/** For each cause, so that a repeated refusal does not hide a different one. */
export const REFUSAL_LINES_MAX = 10;
const OTHER_LINES_MAX = 200;
/** Further addresses share one allowance. */
const LOG_SOURCES_MAX = 1024;

/** Who caused a line: a cluster that has shown its certificate, or else an address. */
export interface Source {
  readonly name: string;
  readonly verified: boolean;
}

interface Tally {
  readonly linesByCause: Map<string | undefined, number>;
  suppressed: number;
}

/** Logs events, but only so many per source. Reconnecting does not renew the allowance. */
export class PeerLog {
  private readonly tallies = new Map<string, Tally>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly log: Log) {}

  write(event: BaseEvent & { cause?: string }, source: Source): void {
    if (event.level === "debug") return logEvent(this.log, event);
    const tally = this.tallyOf(source);
    const cause = event.type === "refused" ? event.cause : undefined;
    const lines = (tally.linesByCause.get(cause) ?? 0) + 1;
    tally.linesByCause.set(cause, lines);
    if (lines <= (cause ? REFUSAL_LINES_MAX : OTHER_LINES_MAX)) logEvent(this.log, event);
    else tally.suppressed++;
  }

  /** Says what was suppressed, and renews every allowance. */
  endWindow(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const [source, { suppressed }] of this.tallies) {
      if (suppressed === 0) continue;
      const message =
        `Suppressed ${suppressed} more log lines about ${source} in the last ` +
        `${LOG_WINDOW_MS / 1000} s. See the earlier ones for the cause.`;
      this.log.warn(message, { source, suppressed });
    }
    this.tallies.clear();
  }

  private tallyOf({ name, verified }: Source): Tally {
    this.timer ??= setTimeout(() => this.endWindow(), LOG_WINDOW_MS).unref();
    const own = verified || this.tallies.has(name) || this.tallies.size < LOG_SOURCES_MAX;
    const key = own ? name : "other addresses";
    const tally: Tally = this.tallies.get(key) ?? { linesByCause: new Map(), suppressed: 0 };
    this.tallies.set(key, tally);
    return tally;
  }
}
