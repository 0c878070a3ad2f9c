import { sameRing, type Heuristics, type RingId } from "../../../protocol/values.js";

/** What a node's last message says of how long it may count the vote. */
export interface Terms {
  /** Corosync drops the vote within this time. */
  readonly leaseMs: number;
  /** Named only while the vote is spare. */
  readonly shortHoldMs?: number | undefined;
  /** These two are named only while several nodes need the vote together. */
  readonly recountMs?: number | undefined;
  readonly tokenMs?: number | undefined;
}

/** Keeps `known` if nothing has changed. A new object from every echo would fill the old heap. */
export function latestTerms(known: Terms | undefined, named: Terms): Terms {
  const unchanged =
    known?.leaseMs === named.leaseMs &&
    known.shortHoldMs === named.shortHoldMs &&
    known.recountMs === named.recountMs &&
    known.tokenMs === named.tokenMs;
  return unchanged ? known : named;
}

export interface HeldRing {
  readonly ringId: RingId;
  readonly members: readonly number[];
}

/**
 * Corosync confirms a withdrawal at once, but counts again only when its own message about it has
 * gone round the ring. That takes a few milliseconds on a healthy one.
 */
export const RECOUNT_MS = 200;

/** A broken ring ends on all of its nodes within milliseconds. A silent one gets this to give up. */
export const GIVE_UP_MS = 300;

/** A node that may be counting the vote, and until when. */
export class Hold {
  /** The node has given the vote up, and only its corosync's recount is awaited. */
  withdrawn = false;
  /** The node's last result, which still counts while it is reconnecting. */
  heuristics: Heuristics | undefined;
  private terms: Terms | undefined;
  /** When the node can be taken to have left the ring as well, once another member has. */
  private leftRingMs = Infinity;
  /** The end of the hold if its ring is over. */
  private shortEndMs: number;

  constructor(
    readonly nodeId: number,
    /** Absent when the vote is only presumed, from before this arbitrator knew the cluster. */
    readonly ring: HeldRing | undefined,
    /** The node may go on casting the vote in that ring after the hold has run out. */
    public keepsVote: boolean,
    private fullEndMs: number,
  ) {
    this.shortEndMs = fullEndMs;
  }

  get ringId(): RingId | undefined {
    return this.ring?.ringId;
  }

  get untilMs(): number {
    return Math.min(this.fullEndMs, Math.max(this.shortEndMs, this.leftRingMs));
  }

  /** A later message never shortens what an earlier one asked for. */
  extend(terms: Terms, fromMs: number): void {
    const { leaseMs, shortHoldMs = leaseMs, recountMs = 0 } = terms;
    this.terms = latestTerms(this.terms, terms);
    // Init names the recount of any ring, but a ring of one never breaks.
    const lateMs = this.ring?.members.length === 1 ? 0 : recountMs;
    this.fullEndMs = Math.max(this.fullEndMs, fromMs + leaseMs + lateMs);
    this.shortEndMs = Math.max(this.shortEndMs, fromMs + shortHoldMs);
  }

  /** The hold that an ACK for `ring` leaves, of a node that had this one. */
  movedTo(ring: HeldRing, keepsVote: boolean): Hold {
    if (!sameRing(this.ringId, ring.ringId) || this.withdrawn)
      return new Hold(this.nodeId, ring, keepsVote, Math.min(this.shortEndMs, this.fullEndMs));
    this.keepsVote = keepsVote;
    return this;
  }

  /**
   * A member of the held ring is in a newer one. `byChange`: it went there through a membership
   * change, and not by a restart of corosync, which the other members take longer to notice.
   */
  ringEnded(byChange: boolean, nowMs: number): void {
    if (this.withdrawn && !byChange) return;
    const { shortHoldMs, recountMs = 0, tokenMs = recountMs } = this.terms ?? {};
    const neededMs = byChange ? tokenMs : recountMs;
    const laterMs = this.withdrawn || shortHoldMs !== undefined ? GIVE_UP_MS : neededMs;
    this.leftRingMs = Math.min(this.leftRingMs, nowMs + laterMs);
  }

  /** From now on the hold lasts only for as long as its ring does. */
  endWithRing(nowMs: number): void {
    this.terms = undefined;
    this.shortEndMs = Math.min(this.shortEndMs, nowMs);
  }

  /** `recountMs` is how long corosync may still take to count the vote out. */
  withdraw(recountMs: number, nowMs: number): void {
    this.withdrawn = true;
    this.keepsVote = false;
    this.fullEndMs = Math.min(this.fullEndMs, nowMs + RECOUNT_MS + recountMs);
    this.endWithRing(nowMs + RECOUNT_MS);
  }
}
