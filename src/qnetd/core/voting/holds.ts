import { sameRing, type Heuristics, type RingId } from "../../../protocol/values.js";
import type { Side } from "./agreement.js";
import type { Member } from "./member.js";

/** A node that may be counting the vote. */
export interface Hold {
  readonly nodeId: number;
  /** Absent when the vote is only presumed, from before this arbitrator knew the cluster. */
  readonly ringId: RingId | undefined;
  /** The node may go on casting the vote in that ring after the hold has run out. */
  readonly keepsVote: boolean;
  untilMs: number;
  /** The node has given the vote up, and only its corosync's recount is awaited. */
  readonly withdrawn?: boolean;
  /** The node's last result, which still counts while it is reconnecting. */
  heuristics?: Heuristics | undefined;
}

/**
 * Corosync confirms a withdrawal at once, but counts again only when its own message about it has
 * gone round the ring. That takes a few milliseconds on a healthy one.
 */
export const RECOUNT_MS = 200;

/** Whether a hold's vote, if it counts at all, counts within `side`. */
function isWithin({ nodeId, ringId }: Hold, side: Side): boolean {
  if (side.reporters.some(({ who }) => who.nodeId === nodeId)) return true;
  // A side can be reported late, when one of its members has long moved on to a newer ring.
  if (ringId === undefined || !side.members.includes(nodeId)) return false;
  return sameRing(ringId, side.ringId) || ringId.seq < side.ringId.seq;
}

/** The record of who, in one cluster, may be counting the vote. */
export class Holds {
  private readonly byNode = new Map<number, Hold>();
  /** Holds that have run out, of nodes that keep their vote without the arbitrator. */
  private readonly lostKeepers = new Map<number, Hold>();
  /** Nodes seen since the start. Any other may hold a vote from the arbitrator's last run. */
  private readonly seen = new Set<number>();
  private presumedUntilMs = -Infinity;
  /** A node has a live lease for this ring, so no earlier run gave the vote to anyone outside. */
  private claimedRing: RingId | undefined;

  /** `startedMs` is when the arbitrator started, or -Infinity to presume nothing. */
  constructor(private readonly startedMs: number) {}

  /** How many nodes are on record. */
  get size(): number {
    return Math.max(this.seen.size, this.byNode.size + this.lostKeepers.size);
  }

  get running(): Iterable<Hold> {
    return this.byNode.values();
  }

  get allExpired(): boolean {
    return this.byNode.size === 0;
  }

  get hasLostKeepers(): boolean {
    return this.lostKeepers.size > 0;
  }

  get(nodeId: number): Hold | undefined {
    return this.byNode.get(nodeId);
  }

  /** Whether votes from the arbitrator's last run may still count. */
  isPresuming(nowMs: number): boolean {
    return nowMs < this.presumedUntilMs;
  }

  joined(member: Member, nowMs: number): void {
    const { nodeId } = member.who;
    const longestMs = Math.max(member.stockHoldMs, member.holdMs);
    this.presumedUntilMs = Math.max(this.presumedUntilMs, this.startedMs + longestMs);
    if (this.isPresuming(nowMs) && !this.seen.has(nodeId)) {
      this.seen.add(nodeId);
      if (!this.byNode.has(nodeId)) this.presume(nodeId, nowMs);
    }
    const kept = this.lostKeepers.get(nodeId);
    if (kept) this.byNode.set(nodeId, kept);
    this.lostKeepers.delete(nodeId);
  }

  presume(nodeId: number, untilMs: number): void {
    this.byNode.set(nodeId, { nodeId, ringId: undefined, keepsVote: false, untilMs });
  }

  heard(member: Member, nowMs: number): void {
    const hold = this.byNode.get(member.who.nodeId);
    if (hold && !hold.withdrawn) hold.untilMs = Math.max(hold.untilMs, nowMs + member.holdMs);
  }

  granted(member: Member, keepsVote: boolean): void {
    const { nodeId } = member.who;
    const earlierMs = this.byNode.get(nodeId)?.untilMs ?? -Infinity;
    const untilMs = Math.max(earlierMs, member.heardMs + member.holdMs);
    this.byNode.set(nodeId, { nodeId, ringId: member.ringId, keepsVote, untilMs });
    for (const [lostId, kept] of this.lostKeepers) {
      if (!sameRing(kept.ringId, member.ringId)) this.lostKeepers.delete(lostId);
    }
  }

  /** The node has told its corosync to drop the vote. */
  withdrawn({ who: { nodeId }, ringId }: Member, nowMs: number): void {
    const hold = this.byNode.get(nodeId);
    // In a ring that it never had the vote for, there is nothing to recount.
    if (hold === undefined || !sameRing(hold.ringId, ringId)) return this.forget(nodeId);
    const untilMs = Math.min(hold.untilMs, nowMs + RECOUNT_MS);
    this.byNode.set(nodeId, { nodeId, ringId, keepsVote: false, withdrawn: true, untilMs });
  }

  forget(nodeId: number): void {
    this.byNode.delete(nodeId);
  }

  /** Honours a live lease, unless this run has itself given the vote to someone outside `side`. */
  claim(side: Side, keepsVote: boolean, nowMs: number): boolean {
    for (const hold of this.running) if (hold.ringId && !isWithin(hold, side)) return false;
    const { ringId, members } = side;
    // The first claim shows which ring had the vote, and its other members are on their way back.
    const awaited = this.claimedRing === undefined && this.isPresuming(nowMs) ? members : [];
    for (const nodeId of awaited) {
      if (this.seen.has(nodeId)) continue;
      this.seen.add(nodeId);
      this.byNode.set(nodeId, { nodeId, ringId, keepsVote, untilMs: this.presumedUntilMs });
    }
    this.claimedRing = ringId;
    return true;
  }

  /** Removes the holds that have run out, and returns the nodes that have thereby fallen silent. */
  expire(nowMs: number): number[] {
    const expired = [...this.running].filter(({ untilMs }) => untilMs <= nowMs);
    for (const hold of expired) {
      this.byNode.delete(hold.nodeId);
      if (hold.keepsVote) this.lostKeepers.set(hold.nodeId, hold);
    }
    return expired.filter(({ withdrawn }) => !withdrawn).map(({ nodeId }) => nodeId);
  }

  /** The holds that forbid an ACK to `side`. */
  outside(side: Side, configured: readonly number[], nowMs: number): Hold[] {
    const granted = [...this.running].filter((hold) => hold.ringId && !isWithin(hold, side));
    const whole = configured.every((nodeId) => side.members.includes(nodeId));
    if (whole || sameRing(this.claimedRing, side.ringId)) return granted;
    const presumed = configured.flatMap((nodeId) => this.presumedHold(nodeId, nowMs) ?? []);
    return [...granted, ...presumed.filter((hold) => !isWithin(hold, side))];
  }

  keepersOutside(side: Side): number[] {
    const outside = [...this.lostKeepers.values()].filter((hold) => !isWithin(hold, side));
    return outside.map(({ nodeId }) => nodeId);
  }

  nextExpiryMs(nowMs: number): number {
    let atMs = this.isPresuming(nowMs) ? this.presumedUntilMs : Infinity;
    for (const { untilMs } of this.running) atMs = Math.min(atMs, untilMs);
    return atMs;
  }

  private presumedHold(nodeId: number, nowMs: number): Hold | undefined {
    const hold = this.byNode.get(nodeId);
    if (hold) return hold.ringId ? undefined : hold;
    if (!this.isPresuming(nowMs) || this.seen.has(nodeId)) return undefined;
    return { nodeId, ringId: undefined, keepsVote: false, untilMs: this.presumedUntilMs };
  }
}
