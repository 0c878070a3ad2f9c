import type { MemoryRing } from "../../src/qdevice/corosync/memory-node.js";
import type { NodeHost } from "./node-host.js";

/** A lease has 0.8 T left just before an echo, less the time to connect again. */
export const LEASE_SURE_TIMEOUTS = 0.7;
/** A stock node sleeps for up to 0.45 T, and tries again only every 0.8 T. */
const STOCK_RECONNECT_TIMEOUTS = 1.25;
const RECONNECT_MS = 1000;

/** A node's latest time out of touch with the arbitrator. */
export class Outage {
  /** The ring in which it had the vote when that began. */
  hadVoteIn: MemoryRing | undefined;
  private sinceMs = -Infinity;
  private untilMs = -Infinity;

  constructor(private readonly node: NodeHost) {}

  /** Whether it goes on, or the node has had no time to connect again. */
  get isRecent(): boolean {
    const { flavour, config, heuristicsMs } = this.node;
    // After a long outage castvote tries less often, but never less often than stock.
    const backoffMs = Math.min((this.untilMs - this.sinceMs) / 2, 0.8 * config.timeoutMs) || 0;
    const waitMs =
      flavour === "stock" ? STOCK_RECONNECT_TIMEOUTS * config.timeoutMs : RECONNECT_MS + backoffMs;
    return this.nowMs < this.untilMs + waitMs + heuristicsMs;
  }

  get outlastedLease(): boolean {
    const lastedMs = Math.min(this.nowMs, this.untilMs) - this.sinceMs;
    return lastedMs >= LEASE_SURE_TIMEOUTS * this.node.config.timeoutMs;
  }

  /** Returns whether the node is out of touch now. One outage runs into a next that comes soon. */
  review(): boolean {
    const { node, nowMs } = this;
    // The arbitrator refuses a stock or rebooted node for as long as it has the old connection.
    const { joinedOver, joinedBy } = node.contact;
    const isStranger = node.flavour === "stock" || joinedBy !== node.daemon;
    const lockedOut = joinedOver !== undefined && isStranger && !node.isConnected;
    if (node.isInTouch && !lockedOut) {
      this.untilMs = Math.min(this.untilMs, nowMs);
      return false;
    }
    if (!this.isRecent) {
      this.sinceMs = nowMs;
      this.hadVoteIn = node.countsVote ? node.quorum.ring : undefined;
    }
    this.untilMs = Infinity;
    return true;
  }

  private get nowMs(): number {
    return this.node.world.timeline.nowMs;
  }
}
