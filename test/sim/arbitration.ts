import type { Message } from "../../src/protocol/messages.js";
import type { MemoryRing } from "../../src/qdevice/corosync/memory-node.js";
import type { Endpoint } from "./network.js";
import type { NodeHost } from "./node-host.js";
import type { World } from "./world.js";

/** Whatever arbitrates in a world, a single arbitrator or a group, as the checks see it. */
export abstract class Arbitration {
  /** Sees every message that is sent to a node. */
  onSend: (message: Message) => void = () => undefined;
  /** When the present run, or term, began. */
  startedMs = 0;
  /** The first ring that lacked a configured node, of those that this run gave the vote to. */
  chosenRing: MemoryRing | undefined;

  constructor(readonly world: World) {}

  /** Whether a run goes on, even if it is frozen. */
  protected abstract get isUp(): boolean;

  abstract start(): void;

  /** `memberIndex` is the member that the node has dialled, if it chooses among several. */
  abstract accept(endpoint: Endpoint, node: NodeHost, memberIndex?: number): void;

  /** Whether no fault of the arbitrator's stands in the node's way. */
  abstract isThereFor(node: NodeHost): boolean;

  /** Whether it is down, or has not yet waited out the votes of its last run. */
  isNew({ timeoutMs }: { timeoutMs: number }): boolean {
    return !this.isUp || this.world.timeline.nowMs - this.startedMs < 2 * timeoutMs;
  }

  protected noteNewRun(): void {
    this.startedMs = this.world.timeline.nowMs;
    this.chosenRing = undefined;
    for (const { contact } of this.world.nodes) contact.arbitratorStarted();
  }
}
