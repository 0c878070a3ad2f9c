import { Alarm } from "../../../runtime/alarm.js";

const JOIN_IDLE_MS_MAX = 10_000;
/** Long enough for a small machine to shake hands with thousands of nodes at once. */
export const JOIN_MS_MAX = 120_000;

/** The time that a connection has to join a cluster. */
export class JoinDeadline {
  private readonly openedMs = performance.now();
  private progressMs = this.openedMs;
  private cancelled = false;
  private readonly alarm = new Alarm((nowMs) => this.check(nowMs));

  constructor(
    /** Whether there has been progress of a kind that `progressed` is not told about. */
    private readonly advancing: () => boolean,
    private readonly expire: (why: string) => void,
  ) {
    this.alarm.set(this.openedMs + JOIN_IDLE_MS_MAX);
  }

  progressed(nowMs: number): void {
    this.progressMs = nowMs;
  }

  cancel(): void {
    this.cancelled = true;
    this.alarm.set(Infinity);
  }

  private check(nowMs: number): void {
    if (this.cancelled) return;
    if (this.advancing()) this.progressMs = nowMs;
    const idleAtMs = this.progressMs + JOIN_IDLE_MS_MAX;
    const lateAtMs = this.openedMs + JOIN_MS_MAX;
    if (nowMs < Math.min(idleAtMs, lateAtMs)) return this.alarm.set(Math.min(idleAtMs, lateAtMs));
    const fault =
      nowMs < lateAtMs
        ? `sent nothing for ${JOIN_IDLE_MS_MAX / 1000} s before joining a cluster`
        : `did not join a cluster within ${JOIN_MS_MAX / 1000} s`;
    this.expire(`it ${fault}. If it is a node, check its log and the network between.`);
  }
}
