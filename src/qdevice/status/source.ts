/** What status, metrics and the page read of a running node daemon. */
import { setTimeout as sleep } from "node:timers/promises";
import type { CmapSnapshot } from "../../corosync-conf/rules/cmap.js";
import { readCounting } from "../../corosync-conf/rules/counting.js";
import { hasDevice } from "../../corosync-conf/rules/device.js";
import { envelope, type NodeSnapshot, type Tally } from "../../observe/snapshot/snapshot.js";
import { nodeOfArbitrator } from "./arbitrator-host.js";
import { Headlines } from "./headline.js";
import { nodeHealth } from "./health.js";
import { idleHealth } from "./idle-health.js";
import { deviceSnapshot } from "./snapshot.js";
import type { EventStream } from "../../observe/event-stream.js";
import type { History } from "../../observe/history.js";
import type { Expiry } from "../../pki/expiry.js";
import type { Device } from "../core/device.js";
import type { QdeviceEvent } from "../core/events.js";
import type { PathChooser } from "../core/paths/chooser.js";
import type { Peers } from "../core/paths/peers.js";
import { linksSnapshot } from "./links-snapshot.js";
import type { Finding } from "../../pure/finding.js";
import type { Census, Corosync } from "../corosync/corosync.js";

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
  /** Corosync's keys, even those that the driver has not taken up. */
  readonly cmap: CmapSnapshot | undefined;
  readonly peerWatcher: { readonly peers: Peers };
  readonly findings: readonly Finding[];
  readonly corosync: Pick<Corosync, "tally" | "census">;
}

/** Shares one call among all who ask, so that at most one stands before a poll. */
class Question<Answer> {
  private asking: Promise<Answer | undefined> | undefined;

  ask(call: () => Promise<Answer | undefined> | undefined): Promise<Answer | undefined> {
    if (this.asking) return this.asking;
    const answer = call();
    if (answer === undefined) return Promise.resolve(undefined);
    void answer.then(() => (this.asking = undefined));
    this.asking = Promise.race([answer, sleep(TALLY_WAIT_MS_MAX, undefined, { ref: false })]);
    return this.asking;
  }
}

export class SnapshotSource {
  private readonly tally = new Question<Tally>();
  private readonly census = new Question<Census>();
  private readonly headlines = new Headlines();

  constructor(private readonly node: NodeView) {}

  /** Never rejects, and answers even while corosync hangs. */
  async snapshot(): Promise<NodeSnapshot> {
    const { corosync } = this.node;
    const ringAsked = this.node.driver?.device.ring;
    const tally = ringAsked && (await this.tally.ask(() => corosync.tally?.(ringAsked.members)));
    const census = this.node.driver ? undefined : await this.census.ask(() => corosync.census?.());
    const { driver, idleCause, findings } = this.node;
    const state = driver
      ? this.atWork(driver, tally)
      : { idleCause, device: null, health: idleHealth(findings, census) };
    const head = envelope("node");
    const headline = this.headlines.of(state.health, state.device, head.time);
    const quorate = (state.device ?? census)?.quorate ?? null;
    return { ...head, ...state, quorate, health: { ...state.health, headline } };
  }

  private atWork(
    driver: RunningNode,
    tally: Tally | undefined,
  ): Pick<NodeSnapshot, "idleCause" | "device" | "health"> {
    const { config, ring } = driver.device;
    const current = tally?.members.map(({ nodeId }) => nodeId).join() === ring?.members.join();
    const count = (current && tally) || null;
    const nowMs = performance.now();
    const { peerWatcher, findings, cmap } = this.node;
    const links = linksSnapshot(driver.device, driver.pathChooser, peerWatcher.peers, nowMs);
    const device = deviceSnapshot(driver.device, links, count, nowMs);
    const { waitForAll, keepsVote } = config;
    const address = driver.pathChooser.current?.address;
    const arbitratorOn = nodeOfArbitrator(config, address ? [address] : [], device.nodeId);
    const leadsElsewhere = ({ address: host }: { address: string }): boolean =>
      nodeOfArbitrator({ ...config, host }, [host], device.nodeId) !== arbitratorOn;
    const inGroup = driver.device.link.inGroup && driver.pathChooser.paths.some(leadsElsewhere);
    const counting = cmap && hasDevice(cmap) ? readCounting(cmap) : undefined;
    const given = { waitForAll, keepsVote, counting, arbitratorOn, inGroup, findings };
    const health = nodeHealth(device, given);
    return { idleCause: null, device, health };
  }
}
