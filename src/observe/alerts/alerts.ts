/** Calls the agents of an alerts file for a daemon's events. */
import { setTimeout as sleep } from "node:timers/promises";
import { Alarm } from "../../runtime/alarm.js";
import type { ChildResult } from "../../runtime/child.js";
import { errorMessage } from "../../pure/errors.js";
import { readVersion } from "../../runtime/version.js";
import type { EventStream } from "../event-stream.js";
import type { BaseEvent } from "../../pure/event.js";
import type { Log } from "../log/log.js";
import type { Alert, Target, Translator } from "./alert.js";
import { Dispatcher } from "./dispatcher.js";
import { environmentOf, type Issued } from "./environment.js";
import { AlertThread } from "./thread.js";
import { Troubles } from "./troubles.js";

const OUTPUT_BYTES_MAX = 1024;
/** Part of the time that a daemon has to stop. */
const DRAIN_MS_MAX = 1500;

export class Alerts {
  private readonly version = readVersion();
  private readonly thread = new AlertThread();
  private readonly troubles: Troubles;
  private readonly dispatcher = new Dispatcher({
    call: (target, issued) => this.call(target, issued),
    dropped: (target, { alert }) => this.troubles.dropped(target, alert),
  });
  private sequence = 0;
  private stopFollowing: (() => void) | undefined;

  constructor(
    private readonly file: string,
    private readonly log: Log,
  ) {
    this.troubles = new Troubles(log);
  }

  /** Throws if the file cannot be used, and then changes nothing. */
  async load(): Promise<void> {
    const { file, log } = this;
    const { targets, warnings } = await this.thread.read(file).catch((error: unknown) => {
      throw new Error(`Cannot use the alerts file ${file}: ${errorMessage(error)}`);
    });
    this.troubles.flush();
    const orphaned = this.dispatcher.configure(targets);
    for (const warning of warnings) log.warn(`${file}: ${warning}`);
    if (orphaned > 0) log.warn(`Dropped ${orphaned} waiting alerts of recipients that are gone.`);
    log.info(`Read the alerts file ${file}. Recipients: ${targets.length}.`);
  }

  reload(): void {
    this.load().catch((error: unknown) => {
      const cause = errorMessage(error).replace(/\.?$/, ".");
      this.log.error(`${cause} The alerts stay as they were. Mend it and send SIGHUP again.`);
    });
  }

  follow<Event extends BaseEvent>(events: EventStream<Event>, translator: Translator<Event>): void {
    const issue = (alerts: readonly Alert[]): void => {
      for (const alert of alerts) {
        this.dispatcher.add({ alert, sequence: ++this.sequence, epochMs: Date.now() });
      }
      alarm.set(translator.wakeAtMs ?? Infinity);
    };
    const alarm = new Alarm((nowMs) => issue(translator.wake?.(nowMs) ?? []));
    const unsubscribe = events.subscribe((e) => issue(translator.step(e, performance.now())));
    this.stopFollowing = (): void => {
      unsubscribe();
      alarm.set(Infinity);
    };
  }

  /** Agents that still run afterwards are ended with the process. */
  async stop(): Promise<void> {
    this.stopFollowing?.();
    await Promise.race([this.dispatcher.drained(), sleep(DRAIN_MS_MAX, 0, { ref: false })]);
    const { unfinished } = this.dispatcher;
    this.dispatcher.configure([]);
    this.troubles.flush();
    if (unfinished > 0) this.log.warn(`Stopping with ${unfinished} alerts not delivered.`);
  }

  private async call(target: Target, issued: Issued): Promise<void> {
    // The step that caused the alert sends its votes first.
    await new Promise(setImmediate);
    const result = await this.thread
      .run({
        argv: [target.path],
        usePath: false,
        env: environmentOf(issued, target, this.version, process.env),
        timeoutMs: target.timeoutMs,
        outputBytesMax: OUTPUT_BYTES_MAX,
      })
      .catch((error: unknown): ChildResult => {
        const ending = { kind: "cannotStart", why: errorMessage(error) } as const;
        return { ending, durationMs: 0, output: "" };
      });
    this.troubles.ended(target, issued.alert, result);
  }
}
