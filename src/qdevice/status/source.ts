/** What status, metrics and the page read of a running node daemon. */
import { setTimeout as sleep } from "node:timers/promises";
import { envelope, type NodeSnapshot, type Tally } from "../../observe/snapshot/snapshot.js";
import { idleHealth, nodeHealth } from "./health.js";
import { deviceSnapshot } from "./snapshot.js";
import type { Supervisor } from "../shell/supervisor.js";

/** A healthy corosync answers in well under a millisecond for each node. */
const TALLY_WAIT_MS_MAX = 500;

export class SnapshotSource {
  /** Shared, so that however many ask, at most one call stands before a poll. */
  private asking: Promise<Tally | undefined> | undefined;

  constructor(private readonly supervisor: Supervisor) {}

  /** Never rejects, and answers even while corosync hangs. */
  async snapshot(): Promise<NodeSnapshot> {
    const ringAsked = this.supervisor.driver?.device.ring;
    const tally = ringAsked && (await this.tally(ringAsked.members));
    const { driver, idleCause } = this.supervisor;
    if (driver === undefined) {
      return { ...envelope("node"), idleCause, device: null, health: idleHealth(idleCause) };
    }
    const { config, ring } = driver.device;
    const current = tally?.members.map(({ nodeId }) => nodeId).join() === ring?.members.join();
    const count = (current && tally) || null;
    const device = deviceSnapshot(driver.device, driver.links, count, performance.now());
    const options = { waitForAll: config.waitForAll, keepsVote: config.keepsVote };
    return { ...envelope("node"), idleCause: null, device, health: nodeHealth(device, options) };
  }

  private tally(nodeIds: readonly number[]): Promise<Tally | undefined> {
    if (this.asking) return this.asking;
    const answer = this.supervisor.corosync.tally?.(nodeIds);
    if (answer === undefined) return Promise.resolve(undefined);
    void answer.then(() => (this.asking = undefined));
    this.asking = Promise.race([answer, sleep(TALLY_WAIT_MS_MAX, undefined, { ref: false })]);
    return this.asking;
  }
}
