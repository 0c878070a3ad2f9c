import type { CmapSnapshot } from "../../corosync-conf/rules/cmap.js";
import type { ListedNode } from "../../corosync-conf/rules/nodes.js";
import type { Tally } from "../../observe/snapshot/snapshot.js";
import type { RingId } from "../../protocol/values.js";
import type { PollResult, VotequorumEvent } from "../core/inputs.js";
import type { GroupEvent } from "../core/paths/peers.js";

export type CorosyncEvent =
  | VotequorumEvent
  /** The device is registered. A `ring` and a `quorum` event follow. */
  | { kind: "attached"; nodeId: number; cmap: CmapSnapshot; expectedVotes: number }
  /** Keys changed, and no reload is under way. */
  | { kind: "cmap"; cmap: CmapSnapshot }
  /**
   * Corosync went away or cannot be attached to. Sent once per change of `cause`.
   * `exited`: it is not running, so it counts no vote. `withdrawn`: it runs, and has counted the vote out.
   */
  | { kind: "detached"; cause: string; exited: boolean; withdrawn?: true };

/** What corosync says of its quorum, with or without a device. */
export interface Census {
  readonly cmap: CmapSnapshot;
  readonly nodes: readonly ListedNode[];
  readonly nodeId: number;
  readonly quorate: boolean;
  readonly totalVotes: number;
  readonly tally: Tally;
}

/** The process group in which the node daemons of a ring meet. Neither call waits for corosync. */
export interface Group {
  /** Replaces a message that has not gone out yet. One that is lost does not come back. */
  send(text: string): void;
  leave(): void;
}

/**
 * All that the node daemon needs of corosync. No call blocks the event loop and no promise
 * rejects, but one stays pending for as long as corosync hangs. Calls reach corosync in order.
 */
export interface Corosync {
  /** Attaches, and attaches again whenever corosync restarts, until `stop`. */
  start(listener: (event: CorosyncEvent) => void): void;
  poll(castVote: boolean, ringId: RingId): Promise<PollResult>;
  /** A round trip that changes nothing. Earlier events, and a `count`, are delivered first. */
  probe(): Promise<boolean>;
  /** Votequorum's count for these members, for display only. Undefined if it cannot be had. */
  tally?(nodeIds: readonly number[]): Promise<Tally | undefined>;
  /** For display only, while no device is at work. Undefined if it cannot be had. */
  census?(): Promise<Census | undefined>;
  /** Joins whenever the daemon is attached, until `leave`. No other call ever waits for it. */
  joinGroup?(listener: (event: GroupEvent) => void): Group;
  /**
   * Unregisters the device, which withdraws its vote, and lets go of corosync. False if its quorum
   * still rests on the vote, as on a broken ring.
   */
  stop(): Promise<boolean>;
}
