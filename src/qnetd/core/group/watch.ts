import { KEYS, parseOwnerRecord, type OwnerRecord } from "./keys.js";
import type { Condition, Outcome } from "./transaction.js";

/** One member's readings of the owner's keys, and when the owner that they show must have stopped. */
export class Watch {
  /** The owner's key, as it was read last. */
  text: string | undefined;
  record: OwnerRecord | undefined;
  pulse: string | undefined;
  /** When the present row of readings began. */
  sinceMs = Infinity;
  /** From then on, by this member's clock, no owner answers unless the keys have changed. */
  private vacantMs = Infinity;
  private askedMs = -Infinity;

  constructor(private readonly ttlMs: number) {}

  /** They hold for as long as nobody has renewed or taken over. */
  get unchanged(): Condition[] {
    return [
      { key: KEYS.owner, value: this.text },
      { key: KEYS.pulse, value: this.pulse },
    ];
  }

  /** In a longer pause, the keys may have changed and been restored from a backup unseen. */
  isUnbroken(nowMs: number): boolean {
    return nowMs - this.askedMs <= this.ttlMs;
  }

  /** The next reading starts a new row. */
  interrupt(): void {
    this.askedMs = -Infinity;
  }

  vacantAtMs(nowMs: number): number {
    return this.isUnbroken(nowMs) ? this.vacantMs : Infinity;
  }

  read({ entries }: Outcome, askedMs: number, nowMs: number): void {
    const [text, pulse] = [entries.get(KEYS.owner), entries.get(KEYS.pulse)];
    const isUnbroken = this.isUnbroken(nowMs);
    if (!isUnbroken) this.sinceMs = nowMs;
    this.askedMs = askedMs;
    if (isUnbroken && text === this.text && pulse === this.pulse) return;
    const record = parseOwnerRecord(text);
    // A release that was not seen to happen may come from a backup.
    const isHandedOver = isUnbroken && record?.released && record.term === this.record?.term;
    this.vacantMs = isHandedOver ? nowMs : nowMs + Math.max(this.ttlMs, record?.ttlMs ?? 0);
    this.text = text;
    this.pulse = pulse;
    this.record = record;
  }
}
