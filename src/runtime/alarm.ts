/** The longest delay that Node's timers take. A longer wait rings early, and is set again. */
const DELAY_MS_MAX = 2 ** 31 - 1;

/**
 * A timer on the monotonic clock that rings only after waiting input has been read. Node runs
 * timers before I/O, so a process that was itself stalled would otherwise blame its peers.
 */
export class Alarm {
  private atMs = Infinity;
  private timer: NodeJS.Timeout | undefined;

  /** `ring` gets a time up to which all input has been read. */
  constructor(private readonly ring: (readUpToMs: number) => void) {}

  /** Replaces the time. Infinity cancels the alarm. */
  set(atMs: number): void {
    if (atMs === this.atMs) return;
    this.atMs = atMs;
    clearTimeout(this.timer);
    if (atMs === Infinity) return;
    const delayMs = Math.min(Math.max(Math.ceil(atMs - performance.now()), 0), DELAY_MS_MAX);
    this.timer = setTimeout(() => {
      this.atMs = Infinity;
      setImmediate(this.ring, performance.now());
    }, delayMs);
  }
}
