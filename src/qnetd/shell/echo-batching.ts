/** The longest that any input waits for a batch. */
export const BATCH_MS = 4;
/** With fewer, a batch would be too small to pay for its pause. */
export const ECHOES_PER_WINDOW_MIN = 100;
export const WINDOW_MS = 100;
/** Any other input may be the start of an exchange, whose further steps must not wait. */
export const ALERT_MS = 50;

/** A turn that goes on for this long after its last echo has other work, such as a long listing. */
export const OTHER_WORK_MS = 0.7;

const NEVER_NOTIFIED = new Int32Array(new SharedArrayBuffer(4));

function blockFor(ms: number): void {
  Atomics.wait(NEVER_NOTIFIED, 0, 0, ms);
}

/**
 * An echo that wakes the process alone finds the processor's caches cold, and costs about twice as
 * much as one in a batch. So while a large fleet does nothing but echo, each turn of the event loop
 * is drawn out, and echoes gather in the kernel. A timer could not do that: the next echo ends its wait.
 */
export class EchoBatching {
  private windowEndsMs = -Infinity;
  private echoesInWindow = 0;
  private lastEchoMs = -Infinity;
  private isDense = false;
  private alertUntilMs = -Infinity;
  private turnEndsMs: number | undefined;

  constructor(private readonly pause: (ms: number) => void = blockFor) {}

  echoed(nowMs: number): void {
    if (nowMs >= this.windowEndsMs) {
      const isNextWindow = nowMs < this.windowEndsMs + WINDOW_MS;
      this.isDense = isNextWindow && this.echoesInWindow >= ECHOES_PER_WINDOW_MIN;
      this.windowEndsMs = nowMs + WINDOW_MS;
      this.echoesInWindow = 0;
    }
    this.echoesInWindow++;
    this.lastEchoMs = nowMs;
    if (!this.isDense || this.turnEndsMs !== undefined || nowMs < this.alertUntilMs) return;
    this.turnEndsMs = nowMs + BATCH_MS;
    setImmediate(this.endTurn);
  }

  interrupted(nowMs: number): void {
    this.alertUntilMs = nowMs + ALERT_MS;
  }

  private readonly endTurn = (): void => {
    const nowMs = performance.now();
    const leftMs = (this.turnEndsMs ?? nowMs) - nowMs;
    this.turnEndsMs = undefined;
    if (nowMs - this.lastEchoMs >= OTHER_WORK_MS)
      this.alertUntilMs = Math.max(this.alertUntilMs, nowMs + BATCH_MS);
    if (leftMs > 0 && nowMs >= this.alertUntilMs) this.pause(leftMs);
  };
}
