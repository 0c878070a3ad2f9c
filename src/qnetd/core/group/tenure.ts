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
  /** The members that were listed at the last renewal. One that was silent may have come back. */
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
   * from a backup. It is down for longer than a TTL then, so only a longer lapse leaves any doubt.
   */
  mayRenew(nowMs: number): boolean {
    return nowMs <= this.unrivalledMs + this.record.ttlMs;
  }

  /** Etcd has taken a renewal that was sent at `sentMs`. */
  renewed(sentMs: number, roster: Roster, nowMs: number): void {
    if (!this.mayRenew(nowMs)) return;
    if (nowMs < this.untilMs) this.witnesses = roster.listed;
    this.extend(sentMs);
  }

  /**
   * Ends that doubt, once every member has written since `sinceMs` that it knows no later term.
   * `askedMs` is when the present reading was asked for: a rival may have come while it was on its way.
   */
  hearWitnesses(roster: Roster, sinceMs: number, askedMs: number): void {
    const { term } = this.record;
    const vouches = ({ address, note: before }: Listed): boolean => {
      const { note, heardMs = -Infinity } = roster.get(address) ?? {};
      // To one that had not seen this term before, a backup would bring it as the newest.
      return (
        before.term === term && note?.term === term && note.run === before.run && heardMs > sinceMs
      );
    };
    if (roster.listed.length === this.witnesses.length && this.witnesses.every(vouches))
      this.unrivalledMs = Math.max(this.unrivalledMs, askedMs);
  }

  private extend(sentMs: number): void {
    this.untilMs = Math.max(this.untilMs, sentMs + this.record.ttlMs * (1 - DRIFT_SHARE));
    this.unrivalledMs = Math.max(this.unrivalledMs, this.untilMs);
  }
}
