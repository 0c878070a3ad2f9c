/** Tells the log of alerts that did not go out as they should, without flooding it. */
import type { ChildEnding } from "../../runtime/child.js";
import type { Log } from "../log/log.js";
import type { Alert, Target } from "./alert.js";
import type { Verdict } from "./verdict.js";

const QUIET_MS = 60_000;

function inWords(alert: Alert): string {
  const what = alert.kind === "node" ? alert.state : `${alert.name}=${alert.value}`;
  return `"${what}" for node ${alert.nodeId} of cluster ${JSON.stringify(alert.cluster)}`;
}

export class Troubles {
  /** The latest line of each kind that was kept back, and how many were. */
  private readonly repeats = new Map<string, { count: number; line: string }>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly log: Log) {}

  ended(target: Target, alert: Alert, ending: ChildEnding, verdict: Verdict): void {
    const { failure, remedy, output } = verdict;
    const advice = remedy ? ` ${remedy}` : "";
    const printed = output && ` It printed ${JSON.stringify(output)}.`;
    const agent = `The agent ${target.path} (${target.name})`;
    if (failure) {
      const line = `${agent} ${failure}, so ${inWords(alert)} may not have arrived.${printed}`;
      this.note(`${ending.kind} ${target.name}`, line + advice);
    } else if (printed) {
      // Pacemaker's own agents report a failure this way, and exit with 0.
      this.note(`output ${target.name}`, `${agent} took ${inWords(alert)}.${printed}${advice}`);
    }
  }

  dropped(target: Target, alert: Alert): void {
    const line =
      `Dropped ${inWords(alert)}: too many alerts wait for ${target.name}. ` +
      "Make its agent faster, or narrow its <select>.";
    this.note(`dropped ${alert.verified} ${target.name}`, line);
  }

  /** Says what was kept back, and starts afresh. */
  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const { count, line } of this.repeats.values()) {
      if (count > 0) this.log.warn(`${line} (The last of ${count} more like it.)`);
    }
    this.repeats.clear();
  }

  private note(kind: string, line: string): void {
    this.timer ??= setTimeout(() => this.flush(), QUIET_MS).unref();
    const earlier = this.repeats.get(kind);
    if (earlier === undefined) this.log.warn(line);
    this.repeats.set(kind, { count: earlier ? earlier.count + 1 : 0, line });
  }
}
