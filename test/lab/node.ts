import { Corosync, Daemon, type DaemonOptions } from "./daemon.js";
import type { Host } from "./host.js";
import type { Timeline } from "./timeline.js";

/** How `corosync-quorumtool -s` shows that this node's device is alive and votes. */
export const LOCAL_VOTE = /\sA,V,\w+ .*\(local\)$/m;

/** corosync-quorumtool blocks while corosync is frozen or changing membership. */
const QUORUMTOOL_TIMEOUT_MS = 5000;

/** A cluster member: a host with corosync and a node daemon. */
export class LabNode {
  readonly corosync: Corosync;
  readonly qdevice: Daemon;

  constructor(
    /** Its place in the lab, from 1. The lab's API uses this, whatever the node id is. */
    readonly number: number,
    readonly id: number,
    readonly host: Host,
    readonly timeline: Timeline,
    qdevice: DaemonOptions,
  ) {
    this.corosync = new Corosync(host, timeline);
    this.qdevice = new Daemon(host, "qdevice", qdevice);
  }

  /** Whether corosync says that the quorum device is alive and votes for this node. */
  async hasVote(): Promise<boolean> {
    const { stdout } = await this.host.tryRun(["corosync-quorumtool", "-s", "-i"], {
      timeoutMs: QUORUMTOOL_TIMEOUT_MS,
    });
    return LOCAL_VOTE.test(stdout);
  }
}
