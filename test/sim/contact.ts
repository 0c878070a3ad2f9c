import type { Message } from "../../src/protocol/messages.js";
import { sameRing, type RingId } from "../../src/protocol/values.js";
import type { Endpoint, Segment } from "./network.js";
import type { Daemon, NodeHost } from "./node-host.js";

/** What the wire shows of one node's dealings with the arbitrator. It asks neither machine. */
export class Contact {
  heardMs = -Infinity;
  /** The arbitrator's end of the connection that it last accepted from the node, while that lasts. */
  joinedOver: Endpoint | undefined;
  joinedBy: Daemon | undefined;
  /** The holds that it last asked for, which grow after a slow round trip. */
  askedMs = { full: 0, short: 0 };
  /** It was sent an ACK, and has not shown since that it has let the vote go. */
  mayHold = false;
  /** Since when it has had the vote in a ring that does not need it, or Infinity. */
  spareSinceMs = Infinity;
  grantedRingSize = 0;
  /** The longest timeout under which it may have been given the vote. */
  grantedTimeoutMs = 0;
  /** When a stock node last let go of a vote that its ring needed, which proves no recount. */
  letGoUnprovenMs = -Infinity;
  /** This run of the arbitrator knows whether it holds the vote. */
  accountedFor = false;
  /** The ring of its last report over that connection. */
  reportedRing: RingId | undefined;
  grantedIn: RingId | undefined;
  refusedIn: RingId | undefined;
  /** That refusal took the vote while the winner had to wait for a lost partner anyway. */
  deposedEarly = false;
  private nackSeq: number | undefined;

  constructor(private readonly node: NodeHost) {}

  arbitratorStarted(): void {
    this.mayHold = this.accountedFor = false;
    this.joinedOver = this.reportedRing = this.refusedIn = this.grantedIn = undefined;
    this.spareSinceMs = Infinity;
  }

  sent({ type, vote, seq, ringId, error }: Message, over: Endpoint): void {
    const { node } = this;
    if (type === "initReply" && error === 0) {
      this.joinedOver = over;
      this.joinedBy = node.daemon;
      this.reportedRing = undefined;
      // A vote that ran out while the node was away is gained anew.
      if (!node.quorum.countsVote) this.spareSinceMs = Infinity;
      this.heardMs = node.world.timeline.nowMs;
    }
    if (vote === "nack" && type !== "leaseEchoReply") {
      if (!sameRing(this.refusedIn, ringId)) this.deposedEarly = this.hasLostPartnerIn(ringId);
      this.refusedIn = ringId;
      if (type === "voteInfo") this.nackSeq = seq;
    }
    if (vote !== "ack") return;
    const { ring, info } = node.quorum;
    const size = sameRing(ring?.ringId, ringId) ? ring!.nodes.length : this.grantedRingSize;
    const nowMs = node.world.timeline.nowMs;
    if (!sameRing(this.grantedIn, ringId)) this.spareSinceMs = Infinity;
    this.spareSinceMs = size >= info.quorum ? Math.min(this.spareSinceMs, nowMs) : Infinity;
    this.grantedRingSize = size;
    this.grantedIn = ringId;
    this.grantedTimeoutMs = Math.max(this.grantedTimeoutMs, node.config.timeoutMs);
    this.mayHold = this.accountedFor = true;
    this.nackSeq = this.refusedIn = undefined;
  }

  received(segment: Segment, over: Endpoint): void {
    if (over !== this.joinedOver) return;
    if (typeof segment === "string") {
      this.joinedOver = this.reportedRing = undefined;
      const { flavour, stoppedCleanly, config } = this.node;
      // Under 2nodelms stock ends a connection in the same way when it means to keep the vote.
      const proves = flavour === "stock" && stoppedCleanly && config.algorithm !== "2nodelms";
      if (segment === "closeNotify" && proves) this.letGo();
      return;
    }
    this.heardMs = this.node.world.timeline.nowMs;
    const { type, seq, leaseMs, shortHoldMs } = segment;
    if (segment.listType === "membership") this.reportedRing = segment.ringId;
    if (segment.quorate === false) {
      for (const { contact } of this.node.world.nodes)
        if (sameRing(contact.grantedIn, this.reportedRing)) contact.letGoUnprovenMs = -Infinity;
    }
    if (leaseMs !== undefined) this.askedMs = { full: leaseMs, short: shortHoldMs ?? 0 };
    if (!sameRing(this.grantedIn, this.node.quorum.ring?.ringId)) this.spareSinceMs = Infinity;
    if (type === "release" || (type === "voteInfoReply" && seq === this.nackSeq)) this.letGo();
  }

  private hasLostPartnerIn(ringId: RingId | undefined): boolean {
    const isLost = ({ contact }: NodeHost): boolean =>
      contact.mayHold && contact.joinedOver === undefined && sameRing(contact.grantedIn, ringId);
    return this.mayHold && sameRing(this.grantedIn, ringId) && this.node.world.nodes.some(isLost);
  }

  private letGo(): void {
    const { flavour, config, quorum, world } = this.node;
    const shared = this.grantedRingSize > 1 && this.grantedRingSize < config.nodes.length;
    if (
      flavour === "stock" &&
      this.mayHold &&
      shared &&
      sameRing(this.grantedIn, quorum.ring?.ringId)
    )
      this.letGoUnprovenMs = world.timeline.nowMs;
    this.mayHold = false;
    this.accountedFor = true;
    this.spareSinceMs = Infinity;
    this.grantedTimeoutMs = 0;
  }
}
