/** A node sends a few messages per membership change, and an echo every second or two. */
export const MESSAGES_PER_SECOND_MAX = 1000;
export const MESSAGE_BURST_MAX = 2000;
/** Every so many bytes count as one more message. */
export const BYTES_PER_MESSAGE = 1024;
/** A pause earns this many messages, so that a flooder does not cost a timer for each. */
const MESSAGES_PER_PAUSE = 100;

/** One peer's allowance of messages: a token bucket. */
export class MessageRate {
  private allowance = MESSAGE_BURST_MAX;
  private refilledMs = 0;

  spend(messages: number, nowMs: number): void {
    const earned = ((nowMs - this.refilledMs) * MESSAGES_PER_SECOND_MAX) / 1000;
    this.allowance = Math.min(this.allowance + earned, MESSAGE_BURST_MAX) - messages;
    this.refilledMs = nowMs;
  }

  /** How long the peer must now wait. */
  get pauseMs(): number {
    if (this.allowance >= 0) return 0;
    return ((MESSAGES_PER_PAUSE - this.allowance) * 1000) / MESSAGES_PER_SECOND_MAX;
  }
}
