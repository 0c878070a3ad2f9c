import type { DeviceConfig } from "../../corosync-conf/rules/device-config.js";
import type { RingTiming } from "../../pure/ring-timing.js";
import type { Frame } from "../../protocol/messages.js";
import type { NodeInfo, RingId } from "../../protocol/values.js";
import type { HeuristicsOutcome } from "./heuristics/outcome.js";
import type { LinkFault } from "./link/fault.js";

export type VotequorumEvent =
  /** A new membership. Corosync now waits for a poll with this ring id, up to `sync_timeout`. */
  | { kind: "ring"; ringId: RingId; members: readonly number[] }
  /** The nodes are in corosync's order, and include the device itself as node 0. */
  | { kind: "quorum"; quorate: boolean; nodes: readonly NodeInfo[] }
  | { kind: "expectedVotes"; expectedVotes: number }
  /** Comes with each probe. `spare`: the nodes of the ring have enough votes without the device. */
  | { kind: "count"; spare: boolean };

/** `staleRing`: corosync has moved on to a newer ring and ignored the poll. */
export type PollResult = "accepted" | "staleRing" | "failed";

export type DeviceInput =
  | VotequorumEvent
  /** The timeout that corosync now uses. It comes at once, even if the rest of a reload is refused. */
  | { kind: "timeout"; timeoutMs: number }
  | { kind: "ringTiming"; timing: RingTiming }
  | { kind: "config"; config: DeviceConfig }
  /** A configuration with other shared settings, and so perhaps another arbitrator. */
  | { kind: "changeover"; config: DeviceConfig }
  | { kind: "probed"; answered: boolean }
  | { kind: "polled"; result: PollResult }
  | { kind: "connected"; via?: string }
  | { kind: "secured" }
  | { kind: "frame"; frame: Frame }
  | { kind: "closed"; fault: LinkFault }
  /** Whether another path to the arbitrator is known to work. */
  | { kind: "spare"; ready: boolean }
  | { kind: "heuristics"; runId: number; outcome: HeuristicsOutcome }
  | { kind: "rerunHeuristics" }
  /** `silence`: what the shell knows of why an attempt to connect has had no answer. */
  | { kind: "wake"; silence?: LinkFault | undefined }
  /** The last input. `withdrawn`: corosync is known to count the vote no longer. */
  | { kind: "stop"; withdrawn: boolean };
