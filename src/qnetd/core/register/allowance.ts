/** A rate limit for each of many sources, in bounded memory. */

/** Further sources share one allowance. */
const SOURCES_MAX = 4096;

export class Allowance {
  /** When each source will have its whole burst again. */
  private readonly restoredAtMs = new Map<string, number>();
  private sweepAtMs = -Infinity;

  constructor(
    private readonly burst: number,
    /** After the burst, one more is allowed this often. */
    private readonly intervalMs: number,
  ) {}

  /** How long until the source may go on. 0 if it may now. */
  waitMs(source: string, nowMs: number): number {
    const restoredAtMs = this.restoredAtMs.get(this.keyOf(source, nowMs)) ?? nowMs;
    return Math.max(0, restoredAtMs - nowMs - (this.burst - 1) * this.intervalMs);
  }

  spend(source: string, nowMs: number): void {
    const key = this.keyOf(source, nowMs);
    const fromMs = Math.max(this.restoredAtMs.get(key) ?? nowMs, nowMs);
    this.restoredAtMs.set(key, fromMs + this.intervalMs);
  }

  private keyOf(source: string, nowMs: number): string {
    const { restoredAtMs } = this;
    if (nowMs >= this.sweepAtMs) {
      this.sweepAtMs = nowMs + this.intervalMs;
      for (const [key, atMs] of restoredAtMs) if (atMs <= nowMs) restoredAtMs.delete(key);
    }
    return restoredAtMs.has(source) || restoredAtMs.size < SOURCES_MAX ? source : "";
  }
}
