import type { Message } from "../../src/protocol/messages.js";
import { sameRing, type RingId } from "../../src/protocol/values.js";
import type { Segment } from "./network.js";
import type { NodeHost } from "./node-host.js";

/** What the wire shows of one node's dealings with the arbitrator. It asks neither machine. */
export class Contact {
  heardMs = -Infinity;
  /** It has reported over a connection that the arbitrator still has. */
  joined = false;
  /** It was sent an ACK, and has not shown since that it has let the vote go. */
  mayHold = false;
  /** Since when every ACK was for a ring that did not need it. Infinity if the last one did. */
  spareSinceMs = Infinity;
  grantedRingSize = 0;
  /** The longest timeout under which it may have been given the vote. */
  grantedTimeoutMs = 0;
  /** This run of the arbitrator knows whether it holds the vote. */
  accountedFor = false;
  refusedIn: RingId | undefined;
  private nackSeq: number | undefined;

  constructor(private readonly node: NodeHost) {}

  arbitratorStarted(): void {
    this.joined = this.mayHold = this.accountedFor = false;
    this.refusedIn = undefined;
  }

  sent({ type, vote, seq, ringId }: Message): void {
    const { node } = this;
    if (vote === "nack" && type !== "leaseEchoReply") {
      this.refusedIn = ringId;
      if (type === "voteInfo") this.nackSeq = seq;
    }
    if (vote !== "ack") return;
    const { ring, info } = node.quorum;
    const size = sameRing(ring?.ringId, ringId) ? ring!.nodes.length : this.grantedRingSize;
    const nowMs = node.world.timeline.nowMs;
    this.spareSinceMs = size >= info.quorum ? Math.min(this.spareSinceMs, nowMs) : Infinity;
    this.grantedRingSize = size;
    this.grantedTimeoutMs = Math.max(this.grantedTimeoutMs, node.config.timeoutMs);
    this.mayHold = this.accountedFor = true;
    this.nackSeq = this.refusedIn = undefined;
  }

  received(segment: Segment): void {
    if (typeof segment === "string") {
      this.joined = false;
      if (segment === "closeNotify" && this.node.flavour === "stock" && this.node.stoppedCleanly) {
        this.letGo();
      }
      return;
    }
    this.heardMs = this.node.world.timeline.nowMs;
    const { type, seq, listType } = segment;
    if (listType === "membership") this.joined = true;
    if (type === "release" || (type === "voteInfoReply" && seq === this.nackSeq)) this.letGo();
  }

  private letGo(): void {
    this.mayHold = false;
    this.accountedFor = true;
    this.spareSinceMs = Infinity;
    this.grantedTimeoutMs = 0;
  }
}
