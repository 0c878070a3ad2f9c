/** What status, metrics and the page read of a running node daemon. */
import { setTimeout as sleep } from "node:timers/promises";
import { envelope, type NodeSnapshot, type Tally } from "../../observe/snapshot/snapshot.js";
import { idleHealth, nodeHealth } from "./health.js";
import { deviceSnapshot } from "./snapshot.js";
import type { EventStream } from "../../observe/event-stream.js";
import type { History } from "../../observe/history.js";
import type { Expiry } from "../../pki/expiry.js";
import type { Device } from "../core/device.js";
import type { QdeviceEvent } from "../core/events.js";
import type { PathChooser } from "../core/paths/chooser.js";
import type { Peers } from "../core/paths/peers.js";
import { linksSnapshot } from "./links-snapshot.js";
import { withDifferences } from "./peers.js";

/** A healthy corosync answers in well under a millisecond for each node. */
const TALLY_WAIT_MS_MAX = 500;

export interface QdeviceStatus {
  readonly events: EventStream<QdeviceEvent>;
  readonly history: History<QdeviceEvent>;
  /** Never rejects, and answers even while corosync hangs. */
  snapshot(): Promise<NodeSnapshot>;
  /** Of the certificates in use. Undefined while there are none. */
  certificateExpiry(): Expiry | undefined;
}

/** The machines of one attachment to corosync. */
export interface RunningNode {
  readonly device: Device;
  readonly pathChooser: PathChooser;
  rerunHeuristics(): void;
}

/** All that a snapshot reads of the shell. */
export interface NodeView {
  readonly driver: RunningNode | undefined;
  /** Why there is no driver, while there is none. */
  readonly idleCause: string;
  readonly peerWatcher: { readonly peers: Peers };
  readonly corosync: { tally?(nodeIds: readonly number[]): Promise<Tally | undefined> };
}

export class SnapshotSource {
  /** Shared, so that however many ask, at most one call stands before a poll. */
  private asking: Promise<Tally | undefined> | undefined;

  constructor(private readonly node: NodeView) {}

  /** Never rejects, and answers even while corosync hangs. */
  async snapshot(): Promise<NodeSnapshot> {
    const ringAsked = this.node.driver?.device.ring;
    const tally = ringAsked && (await this.tally(ringAsked.members));
    const { driver, idleCause, peerWatcher } = this.node;
    if (driver === undefined) {
      return { ...envelope("node"), idleCause, device: null, health: idleHealth(idleCause) };
    }
    const { config, ring } = driver.device;
    const current = tally?.members.map(({ nodeId }) => nodeId).join() === ring?.members.join();
    const count = (current && tally) || null;
    const nowMs = performance.now();
    const links = linksSnapshot(driver.device, driver.pathChooser, peerWatcher.peers, nowMs);
    const device = deviceSnapshot(driver.device, links, count, nowMs);
    const options = { waitForAll: config.waitForAll, keepsVote: config.keepsVote };
    const health = withDifferences(nodeHealth(device, options), device.peers);
    return { ...envelope("node"), idleCause: null, device, health };
  }

  private tally(nodeIds: readonly number[]): Promise<Tally | undefined> {
    if (this.asking) return this.asking;
    const answer = this.node.corosync.tally?.(nodeIds);
    if (answer === undefined) return Promise.resolve(undefined);
    void answer.then(() => (this.asking = undefined));
    this.asking = Promise.race([answer, sleep(TALLY_WAIT_MS_MAX, undefined, { ref: false })]);
    return this.asking;
  }
}
