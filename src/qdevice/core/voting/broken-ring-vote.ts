/** Ample for corosync to end a membership change, bring the vote back and have it withdrawn. */
export const BRING_BACK_MS = 200;

/**
 * Corosync queues the news of a vote gained on a broken ring, and acts on it after the membership
 * change, even if the vote was withdrawn in between. This tells when that may be about to happen.
 */
export class BrokenRingVote {
  /** A withdrawal proves nothing before this time. Infinity until the new ring's first poll. */
  doubtEndsMs = -Infinity;
  private gainedMs = -Infinity;
  /** A gain that ends a membership change is not queued. */
  private changing = false;

  /** `noticeMs` is the longest that corosync is taken to need for noticing a broken ring. */
  ringChanged(noticeMs: number, awaitsPoll: boolean, nowMs: number): void {
    this.changing = awaitsPoll;
    if (nowMs - this.gainedMs < noticeMs) this.doubtEndsMs = Infinity;
  }

  /** A reload makes corosync send the same news, of a vote that it has. */
  reloaded(nowMs: number): void {
    this.gainedMs = nowMs;
  }

  /** Corosync has taken a poll: for the present ring, or just before it left the last. */
  polled(gained: boolean, inPresentRing: boolean, nowMs: number): void {
    if (!inPresentRing) {
      if (gained) this.doubtEndsMs = Infinity;
      return;
    }
    // The gain is not forgotten, since this change may give way to another before it completes.
    if (this.doubtEndsMs === Infinity) this.doubtEndsMs = nowMs + BRING_BACK_MS;
    if (gained && !this.changing) this.gainedMs = nowMs;
    this.changing = false;
  }
}
