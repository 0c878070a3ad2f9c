import type { OwnerRecord } from "./keys.js";
import type { Listed, Roster } from "./roster.js";

/** Two hosts' clocks may each be off by 1% in rate. */
const DRIFT_SHARE = 0.02;

/** One member's term as the owner, and until when it may answer. */
export class Tenure {
  /** The owner's key, for as long as this term lasts. */
  readonly text: string;
  /** The deadline. A successor waits for the whole TTL, and starts counting later. */
  untilMs = -Infinity;
  /** No other member can have taken over before this. */
  private unrivalledMs = -Infinity;
  /** The members that were there at the last renewal. */
  private witnesses: readonly Listed[];

  /** `bidMs` is when the record was first sent. */
  constructor(
    readonly record: OwnerRecord,
    bidMs: number,
    witnesses: readonly Listed[],
  ) {
    this.text = JSON.stringify(record);
    this.witnesses = witnesses;
    this.extend(bidMs);
  }

  /**
   * That the key still names this term shows that there was no other, unless etcd has been restored
   * from a backup. That takes longer than a TTL, so only after a longer lapse is there any doubt.
   */
  mayRenew(nowMs: number): boolean {
    return nowMs <= this.unrivalledMs + this.record.ttlMs;
  }

  /** Etcd has taken a renewal that was sent at `sentMs`. */
  renewed(sentMs: number, roster: Roster, nowMs: number): void {
    if (!this.mayRenew(nowMs)) return;
    if (nowMs < this.untilMs) this.witnesses = roster.live(nowMs);
    this.extend(sentMs);
  }

  /** Ends that doubt, once each witness has written since `sinceMs` that it knows no later term. */
  hearWitnesses(roster: Roster, sinceMs: number, nowMs: number): void {
    const vouchedMs = this.witnesses.map(({ address, note: { run } }) => {
      const { note, heardMs = -Infinity } = roster.get(address) ?? {};
      const vouches = note?.run === run && note.term === this.record.term && heardMs > sinceMs;
      return vouches ? heardMs : -Infinity;
    });
    this.unrivalledMs = Math.max(this.unrivalledMs, Math.min(nowMs, ...vouchedMs));
  }

  private extend(sentMs: number): void {
    this.untilMs = Math.max(this.untilMs, sentMs + this.record.ttlMs * (1 - DRIFT_SHARE));
    this.unrivalledMs = Math.max(this.unrivalledMs, this.untilMs);
  }
}
