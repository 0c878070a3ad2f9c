import { tellsMore, type LinkCode, type LinkFault } from "./fault.js";

/** How often in a row a lesser cause must come back, before it is taken for the cause again. */
const RECURRENCES = 3;

/**
 * One stretch without a link, and its cause. A new kind of failure is the cause at once. So that
 * a flaky path neither hides a refusal nor fills the log, a lesser kind is so only once.
 */
export class Outage {
  private readonly seen = new Set<LinkCode>();
  private streak = 0;
  /** That of the last attempt. */
  latest: LinkFault;

  constructor(
    public cause: LinkFault,
    readonly sinceMs: number,
  ) {
    this.latest = cause;
    this.seen.add(cause.code);
  }

  /** Takes another failure. Returns whether the kind of cause has changed. */
  add(fault: LinkFault): boolean {
    const { cause, seen } = this;
    this.streak = fault.code === this.latest.code ? this.streak + 1 : 1;
    this.latest = fault;
    const isLesser = seen.has(fault.code) && tellsMore(cause, fault);
    seen.add(fault.code);
    if (isLesser && this.streak < RECURRENCES) return false;
    this.cause = fault;
    return fault.code !== cause.code;
  }
}
