import { setImmediate as nextTurn } from "node:timers/promises";
import type { Tally } from "../../observe/snapshot/snapshot.js";
import type { RingId } from "../../protocol/values.js";
import type { Corosync, CorosyncEvent } from "./corosync.js";
import type { PollResult } from "../core/inputs.js";
import type { CmapSnapshot } from "../../corosync-conf/rules/cmap.js";
import type { MemoryNode, StartTimer } from "./memory-node.js";

/** Real time for a `MemoryNode`. Its timers do not keep the process alive. */
export const startRealTimer: StartTimer = (delayMs, action) => {
  const timer = setTimeout(action, delayMs).unref();
  return () => clearTimeout(timer);
};

/** A node daemon's way to a corosync in memory, for the demo. */
export class MemoryCorosync implements Corosync {
  private deliver: ((event: CorosyncEvent) => void) | undefined;

  constructor(
    private readonly node: MemoryNode,
    private readonly cmap: CmapSnapshot,
  ) {}

  start(listener: (event: CorosyncEvent) => void): void {
    const { node, cmap } = this;
    const deliver = (event: CorosyncEvent): void => void setImmediate(listener, event);
    deliver({ kind: "attached", nodeId: node.nodeId, cmap, expectedVotes: node.expectedVotes });
    node.register(deliver);
    this.deliver = deliver;
  }

  poll(castVote: boolean, ringId: RingId): Promise<PollResult> {
    return nextTurn(this.node.poll(castVote, ringId));
  }

  probe(): Promise<boolean> {
    this.deliver?.({ kind: "count", spare: this.node.voteIsSpare });
    return nextTurn(true);
  }

  tally(nodeIds: readonly number[]): Promise<Tally | undefined> {
    return nextTurn(this.node.tally(nodeIds));
  }

  stop(): Promise<boolean> {
    this.node.unregister();
    return nextTurn(!this.node.restsOnVote);
  }
}
