import { sameRing, type RingId } from "../../../protocol/values.js";
import { sideOf, type Side } from "./agreement.js";
import { Hold } from "./hold.js";
import type { Member } from "./member.js";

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
  /** Each node's last hold, running or not, until the node is refused or its ring ends. */
  private readonly lastGrants = new Map<number, Hold>();
  /** Nodes seen since the start. Any other may hold a vote from the arbitrator's last run. */
  private readonly seen = new Set<number>();
  private presumedUntilMs = -Infinity;
  /** This run has given the vote, which it does only once no earlier one counts outside that ring. */
  private hasGranted = false;

  /** `startedMs` is when the arbitrator started, or -Infinity to presume nothing. */
  constructor(private readonly startedMs: number) {}

  /** How many nodes are on record. */
  get size(): number {
    const { seen, byNode, lostKeepers, lastGrants } = this;
    return Math.max(seen.size, byNode.size + lostKeepers.size, lastGrants.size);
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

  /** The last hold of a node that is not connected, whether or not it still runs. */
  lastOf(nodeId: number): Hold | undefined {
    return this.byNode.get(nodeId) ?? this.lastGrants.get(nodeId);
  }

  /** Whether votes from the arbitrator's last run may still count. */
  isPresuming(nowMs: number): boolean {
    return nowMs < this.presumedUntilMs;
  }

  /** The last run's holds can be no longer than this node's cluster allows. */
  presumeAsLongAs({ longestHoldMs }: Member): void {
    this.presumedUntilMs = Math.max(this.presumedUntilMs, this.startedMs + longestHoldMs);
  }

  joined(member: Member, nowMs: number): void {
    const { nodeId } = member.who;
    this.presumeAsLongAs(member);
    if (this.isPresuming(nowMs) && !this.seen.has(nodeId)) {
      this.seen.add(nodeId);
      // From here on the node speaks for itself, also where a grant to its ring gave it a hold.
      const hold = this.byNode.get(nodeId);
      if (hold === undefined || hold.ring)
        this.byNode.set(nodeId, new Hold(nodeId, hold?.ring, hold?.keepsVote ?? false, nowMs));
    }
    const kept = this.lostKeepers.get(nodeId);
    if (kept) this.byNode.set(nodeId, kept);
    this.lostKeepers.delete(nodeId);
  }

  presume(nodeId: number, untilMs: number): void {
    this.byNode.set(nodeId, new Hold(nodeId, undefined, false, untilMs));
  }

  heard(member: Member, nowMs: number): void {
    const hold = this.byNode.get(member.who.nodeId);
    if (hold && !hold.withdrawn) hold.extend(member.terms, nowMs);
  }

  granted(member: Member, keepsVote: boolean, nowMs: number): void {
    const { nodeId } = member.who;
    const ring = { ringId: member.ringId, members: sideOf(member).members };
    // The ring's other members may have had the vote from the last run, and be on their way back.
    for (const peerId of this.hasGranted ? [] : ring.members) {
      const presumed = peerId === nodeId ? undefined : this.presumedHold(peerId, nowMs);
      if (presumed) this.byNode.set(peerId, new Hold(peerId, ring, keepsVote, presumed.untilMs));
    }
    this.hasGranted = true;
    const earlier = this.byNode.get(nodeId);
    const hold = earlier?.movedTo(ring, keepsVote) ?? new Hold(nodeId, ring, keepsVote, -Infinity);
    // A castvote node casts nothing before its next echo, which brings the terms for this ring.
    const { terms, who } = member;
    if (hold !== earlier)
      hold.extend(who.lease ? { leaseMs: terms.leaseMs } : terms, member.heardMs);
    this.byNode.set(nodeId, hold);
    if (ring.members.length > 1) this.lastGrants.set(nodeId, hold);
    for (const [lostId, kept] of this.lostKeepers) {
      if (!sameRing(kept.ringId, member.ringId)) this.lostKeepers.delete(lostId);
    }
  }

  refused(nodeId: number): void {
    this.lastGrants.delete(nodeId);
  }

  /** The node has told its corosync to drop the vote. */
  withdrawn({ who: { nodeId, lease }, ringId, quorate, terms }: Member, nowMs: number): void {
    const hold = this.byNode.get(nodeId);
    // In a ring that it never had the vote for, there is nothing to recount.
    if (hold === undefined || !sameRing(hold.ringId, ringId)) return this.forget(nodeId);
    // A node that names its recount says so only once corosync has counted.
    const counted = lease?.namesRecount === true || quorate === false;
    if (counted || !hold.withdrawn) hold.withdraw(counted ? 0 : (terms.recountMs ?? 0), nowMs);
  }

  /** The node's connection has ended. */
  left({ who: { nodeId }, heuristics }: Member): void {
    const hold = this.lastOf(nodeId);
    if (hold) hold.heuristics = heuristics;
  }

  /** A member has turned inquorate, so its ring is sound and has counted every withdrawal. */
  recounted(ringId: RingId, nowMs: number): void {
    for (const hold of this.running)
      if (hold.withdrawn && sameRing(hold.ringId, ringId)) hold.withdraw(0, nowMs);
  }

  /** To be called before `member` notes `ringId`. Only the rings of one node can be compared. */
  entersRing(member: Member, ringId: RingId, nowMs: number): void {
    const left = member.membership && member.ringId;
    const isOver = ({ ring }: Hold): boolean =>
      ring !== undefined &&
      ring.ringId.seq < ringId.seq &&
      ring.members.includes(member.who.nodeId);
    for (const hold of this.running)
      if (isOver(hold)) hold.ringEnded(sameRing(left, hold.ringId), nowMs);
    for (const [nodeId, hold] of this.lastGrants) if (isOver(hold)) this.lastGrants.delete(nodeId);
  }

  forget(nodeId: number): void {
    this.byNode.delete(nodeId);
  }

  /** A live lease is honoured, unless this run has itself given the vote to someone outside `side`. */
  allowsClaim(side: Side): boolean {
    for (const hold of this.running) if (hold.ringId && !isWithin(hold, side)) return false;
    return true;
  }

  /** Removes the holds that have run out, and returns the nodes that have thereby fallen silent. */
  expire(nowMs: number, but?: ReadonlyMap<number, unknown>): number[] {
    const expired = [...this.running].filter((h) => h.untilMs <= nowMs && !but?.has(h.nodeId));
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
    if (whole || this.hasGranted) return granted;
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
    return new Hold(nodeId, undefined, false, this.presumedUntilMs);
  }
}
