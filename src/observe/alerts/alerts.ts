/** Calls the agents of an alerts file for a daemon's events. */
import { setTimeout as sleep } from "node:timers/promises";
import { withFullStop } from "../../pure/words.js";
import { Alarm } from "../../runtime/alarm.js";
import type { ChildResult } from "../../runtime/child.js";
import { errorMessage } from "../../pure/errors.js";
import { readVersion } from "../../runtime/version.js";
import type { EventStream } from "../event-stream.js";
import type { BaseEvent } from "../../pure/event.js";
import type { Log } from "../log/log.js";
import type { AgentFault } from "./agent-check.js";
import type { Alert, Target, Translator } from "./alert.js";
import { Dispatcher } from "./dispatcher.js";
import { environmentOf, searchPathOf, type Issued } from "./environment.js";
import { AlertThread } from "./thread.js";
import { testAlert, Trial } from "./trial.js";
import { Troubles } from "./troubles.js";
import { mayNotHaveStarted, verdictOf } from "./verdict.js";

const OUTPUT_BYTES_MAX = 1024;
/** Part of the time that a daemon has to stop. */
const DRAIN_MS_MAX = 1500;

export class Alerts {
  private readonly version = readVersion();
  private readonly thread = new AlertThread();
  private readonly troubles: Troubles;
  private readonly dispatcher = new Dispatcher({
    call: (target, issued) => this.call(target, issued),
    dropped: (target, { alert }) => {
      this.troubles.dropped(target, alert);
      const failure = "was not called: too many alerts wait for it";
      this.trials.get(alert)?.note(target, { failure, remedy: "Make it faster.", output: "" });
    },
  });
  private readonly trials = new Map<Alert, Trial>();
  private targets: readonly Target[] = [];
  private sequence = 0;
  private stopFollowing: (() => void) | undefined;

  constructor(
    readonly file: string,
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
    this.targets = targets;
    for (const trial of this.trials.values()) trial.keepOnly(targets);
    for (const warning of warnings) log.warn(`${file}: ${warning}`);
    if (orphaned > 0) log.warn(`Dropped ${orphaned} waiting alerts of recipients that are gone.`);
    log.info(`Read the alerts file ${file}. Recipients: ${targets.length}.`);
    // An agent on a mount that hangs must not hold up the start, and with it the vote.
    void this.warnOfAgents(targets);
  }

  reload(): void {
    this.load().catch((error: unknown) => {
      const cause = withFullStop(errorMessage(error));
      this.log.error(`${cause} The alerts stay as they were. Mend it and send SIGHUP again.`);
    });
  }

  follow<Event extends BaseEvent>(events: EventStream<Event>, translator: Translator<Event>): void {
    const issue = (alerts: readonly Alert[]): void => {
      for (const alert of alerts) this.issue(alert);
      alarm.set(translator.wakeAtMs ?? Infinity);
    };
    const alarm = new Alarm((nowMs) => issue(translator.wake?.(nowMs) ?? []));
    const unsubscribe = events.subscribe((e) => issue(translator.step(e, performance.now())));
    this.stopFollowing = (): void => {
      unsubscribe();
      alarm.set(Infinity);
    };
  }

  /** Sends a test alert, which takes the way of any other. */
  beginTrial(): Trial {
    const alert = testAlert();
    const trial = new Trial(this.targets, this.dispatcher.unfinished);
    this.log.notice("Sending a test alert, as castvote test-alert has asked.");
    this.trials.set(alert, trial);
    this.issue(alert);
    return trial;
  }

  /** Nobody waits for its outcomes any more. */
  endTrial(trial: Trial): void {
    for (const [alert, known] of this.trials) if (known === trial) this.trials.delete(alert);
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

  private issue(alert: Alert): void {
    this.dispatcher.add({ alert, sequence: ++this.sequence, epochMs: Date.now() });
  }

  private faultOf(target: Target): Promise<AgentFault | undefined> {
    // If the thread has died, the next call of the agent says so.
    return this.thread.check(target.path, searchPathOf(target, process.env)).catch(() => undefined);
  }

  /** The alerts are kept, since the agent may be mended before it is needed. */
  private async warnOfAgents(targets: readonly Target[]): Promise<void> {
    const warnings = await Promise.all(
      targets.map(async (target) => {
        const fault = await this.faultOf(target);
        if (fault === undefined) return [];
        return (
          `${this.file}: the agent ${target.path} ${fault.cause}, so its alerts will not arrive. ` +
          `${fault.remedy} Then try it with \`castvote test-alert\`.`
        );
      }),
    );
    for (const warning of new Set(warnings.flat())) this.log.warn(warning);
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
    const fault = mayNotHaveStarted(result) ? await this.faultOf(target) : undefined;
    const verdict = verdictOf(target, result, fault);
    this.troubles.ended(target, issued.alert, result.ending, verdict);
    this.trials.get(issued.alert)?.note(target, verdict);
  }
}
