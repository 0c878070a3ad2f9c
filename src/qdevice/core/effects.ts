import type { Message } from "../../protocol/messages.js";
import type { RingId } from "../../protocol/values.js";
import type { HeuristicsCommand } from "../../corosync-conf/rules/device-config.js";
import type { QdeviceEvent } from "./events.js";

export type DeviceEffect =
  /** Answered by `connected` or `closed`. There is one connection at a time. */
  | { kind: "connect" }
  | { kind: "send"; message: Message }
  /** Answered by `secured` or `closed`. */
  | { kind: "startTls" }
  /** No further input about the connection may follow. */
  | { kind: "close" }
  /** Answered by `probed`. */
  | { kind: "probe" }
  /** Answered by `polled`. */
  | { kind: "poll"; castVote: boolean; ringId: RingId }
  /** Ends any earlier run. Answered by `heuristics`. */
  | {
      kind: "runHeuristics";
      runId: number;
      commands: readonly HeuristicsCommand[];
      timeoutMs: number;
    }
  | { kind: "cancelHeuristics" }
  | { kind: "event"; event: QdeviceEvent };

/** What the parts of the machine share during one step. */
export interface Step {
  readonly nowMs: number;
  readonly effects: DeviceEffect[];
}

export function send({ effects }: Step, message: Message): void {
  effects.push({ kind: "send", message });
}

export function emit({ effects }: Step, event: QdeviceEvent): void {
  effects.push({ kind: "event", event });
}
