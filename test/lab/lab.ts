import { setTimeout as sleep } from "node:timers/promises";
import {
  type ClusterSettings,
  DEFAULT_CLUSTER_NAME,
  DEFAULT_TIMEOUT_MS,
  nodeIdOf,
  renderCorosyncConf,
} from "./corosync-conf.js";
import { Daemon, type Flavour } from "./daemon.js";
import {
  addressOf,
  ARBITRATOR_NUMBER,
  Network,
  type NetworkNumber,
  NETWORKS,
  pathsBetween,
} from "./network.js";
import { LabNode } from "./node.js";
import { describeLab } from "./report.js";
import { installStore, stockStores } from "./stores.js";
import { doubleQuorumMs, type OverlapOptions, Timeline } from "./timeline.js";

const WAIT_TIMEOUT_MS = 45_000;
const WAIT_STEP_MS = 100;

export interface LabOptions extends ClusterSettings {
  arbitrator: Flavour;
  arbitratorArgs?: readonly string[];
  /** One flavour per node. Nodes are numbered from 1. */
  nodes: readonly Flavour[];
  nodeArgs?: readonly string[];
  /** Added to the environment of the arbitrator and the node daemons. */
  env?: Record<string, string>;
  /** With false, no host gets a certificate store. */
  stores?: boolean;
}

/** Completed memberships, by node number. Nodes that are left out may be in any state. */
export interface Partitions {
  quorate?: readonly number[];
  inquorate?: readonly (readonly number[])[];
}

/** An arbitrator and a cluster of real corosync nodes, with the faults that can befall them. */
export class Lab {
  private constructor(
    readonly network: Network,
    readonly qnetd: Daemon,
    readonly nodes: readonly LabNode[],
    private settings: ClusterSettings,
  ) {}

  /** Makes the hosts, their stores and corosync.conf, and starts nothing. */
  static async create(options: LabOptions): Promise<Lab> {
    const network = await Network.create();
    try {
      const { arbitrator, arbitratorArgs, nodeArgs, clusterName = DEFAULT_CLUSTER_NAME } = options;
      const { env } = options;
      const stores = options.stores === false ? undefined : await stockStores(clusterName);
      const server = await network.addHost("arbitrator", ARBITRATOR_NUMBER);
      if (stores) await installStore(server, stores, "qnetd");

      const ids = options.nodes.map((_, index) => nodeIdOf(index + 1, options));
      const nodes: LabNode[] = [];
      for (const [index, flavour] of options.nodes.entries()) {
        const number = index + 1;
        const host = await network.addHost(`node${number}`, number);
        if (stores) await installStore(host, stores, "qdevice");
        const timeline = new Timeline(number, (id) => ids.indexOf(id) + 1);
        const id = nodeIdOf(number, options);
        nodes.push(new LabNode(number, id, host, timeline, { flavour, args: nodeArgs, env }));
      }

      const qnetd = new Daemon(server, "qnetd", { flavour: arbitrator, args: arbitratorArgs, env });
      const lab = new Lab(network, qnetd, nodes, options);
      await lab.writeConf({});
      return lab;
    } catch (error) {
      await network.close();
      throw error;
    }
  }

  /** `quorum.device.timeout` as last written. */
  get timeoutMs(): number {
    return this.settings.timeoutMs ?? DEFAULT_TIMEOUT_MS;
  }

  node(number: number): LabNode {
    const node = this.nodes[number - 1];
    if (node === undefined) throw new Error(`The lab has nodes 1 to ${this.nodes.length} only.`);
    return node;
  }

  /** Starts everything, and waits until the listed nodes are one cluster and all have the vote. */
  async start(): Promise<void> {
    const listed = this.settings.listed ?? this.numbers;
    await this.qnetd.start();
    await Promise.all(listed.map((number) => this.node(number).corosync.start()));
    // With wait_for_all, the ring is not quorate until it has the vote as well.
    await this.waitFor("the nodes to form one ring", () =>
      listed.every((number) => {
        const { phase, members } = this.node(number).timeline.current;
        return phase === "complete" && members.length === listed.length;
      }),
    );
    await this.waitForArbitrator();
    await Promise.all(listed.map((number) => this.node(number).qdevice.start()));
    await this.waitForVote(listed);
    await this.waitForPartitions({ quorate: listed });
  }

  /** Starts one node's corosync and then its node daemon. */
  async startNode(number: number): Promise<void> {
    const { corosync, qdevice, timeline } = this.node(number);
    await corosync.start();
    await this.waitFor(`corosync on node ${number}`, () => {
      const { phase, members } = timeline.current;
      if (qdevice.flavour !== "stock") return members.length > 0;
      // Stock's daemon can die if it registers during a membership change.
      const peers = this.nodes.filter(
        (peer) => peer.corosync.running && this.network.carries(number, peer.number),
      );
      return phase === "complete" && peers.every((peer) => members.includes(peer.number));
    });
    await qdevice.start();
  }

  async close(): Promise<void> {
    await this.network.close();
  }

  /** Rewrites corosync.conf on every node. `changes` replace the settings of the same names. */
  async writeConf(changes: ClusterSettings): Promise<void> {
    this.settings = { ...this.settings, ...changes };
    const text = renderCorosyncConf(this.numbers, this.settings);
    const path = "/etc/corosync/corosync.conf";
    await Promise.all(this.nodes.map((node) => node.host.writeFile(path, text)));
  }

  /** Rewrites corosync.conf, and reloads it in the partition of node `from`. */
  async reload(changes: ClusterSettings, from = 1): Promise<void> {
    await this.writeConf(changes);
    await this.node(from).host.run(["corosync-cfgtool", "-R"]);
  }

  /** Parts the groups from each other, in place of any earlier split. All reach the arbitrator. */
  async split(...groups: readonly (readonly number[])[]): Promise<void> {
    const paths = groups.flatMap((group, index) => {
      const others = groups.slice(index + 1).flat();
      return group.flatMap((a) => others.flatMap((b) => pathsBetween(a, b)));
    });
    await this.network.drop("split", paths);
  }

  /** Ends the split, and no other fault. */
  async heal(): Promise<void> {
    await this.network.repair("split");
  }

  /** Silently drops traffic between a node and the arbitrator, in place of its earlier cut. */
  async cut(number: number, networks: readonly NetworkNumber[] = NETWORKS): Promise<void> {
    await this.network.drop(`cut ${number}`, pathsBetween(number, ARBITRATOR_NUMBER, networks));
  }

  async restore(number: number): Promise<void> {
    await this.network.repair(`cut ${number}`);
  }

  /** Drops the traffic between these nodes and the arbitrator for a while. */
  async blip(numbers: readonly number[], durationMs: number): Promise<void> {
    const paths = numbers.flatMap((number) => pathsBetween(number, ARBITRATOR_NUMBER));
    await this.network.drop("blip", paths);
    await sleep(durationMs);
    await this.network.repair("blip");
  }

  /** Tears down the arbitrator's end of a node's connections. After `cut`, the node is not told. */
  async resetConnection(number: number): Promise<void> {
    const peers = NETWORKS.map((network) => `dst ${addressOf(number, network)}`).join(" or ");
    const ended = await this.qnetd.host.run(["ss", "-KHtn", "state", "established", peers]);
    if (ended.trim() === "") throw this.failure(`Node ${number} had no connection to reset.`);
  }

  async unplug(number: number): Promise<void> {
    await this.network.unplug(this.node(number).host);
  }

  async plug(number: number): Promise<void> {
    await this.network.plug(this.node(number).host);
  }

  /** Ends everything on a node, with no packet to say so. */
  async powerOff(number: number): Promise<void> {
    const { host, corosync, qdevice } = this.node(number);
    await this.unplug(number);
    await host.killAll();
    await this.waitFor(`node ${number} to die`, () => !corosync.running && !qdevice.running);
    // The kernel would otherwise deliver the dead sockets' goodbyes once the node is back.
    await host.run(["ss", "-Kt"]);
  }

  async powerOn(number: number): Promise<void> {
    await this.plug(number);
    await this.startNode(number);
  }

  /** Waits until `condition` holds. Failure shows the timelines and logs. */
  async waitFor(
    what: string,
    condition: () => boolean | Promise<boolean>,
    timeoutMs = WAIT_TIMEOUT_MS,
  ): Promise<void> {
    const deadlineMs = performance.now() + timeoutMs;
    while (!(await condition())) {
      if (performance.now() > deadlineMs) throw this.failure(`Waited ${timeoutMs} ms for ${what}.`);
      await sleep(WAIT_STEP_MS);
    }
  }

  /** Waits until corosync shows these partitions. Returns when the last node got there. */
  async waitForPartitions(expected: Partitions, timeoutMs?: number): Promise<number> {
    const { quorate = [], inquorate = [] } = expected;
    const isReached = (group: readonly number[]): boolean =>
      group.every((number) => {
        const state = this.node(number).timeline.current;
        return (
          state.phase === "complete" &&
          state.quorate === (group === quorate) &&
          state.members.join() === group.toSorted((a, b) => a - b).join()
        );
      });
    const groups = [quorate, ...inquorate];
    await this.waitFor(JSON.stringify(expected), () => groups.every(isReached), timeoutMs);
    return Math.max(...groups.flat().map((number) => this.node(number).timeline.current.atMs));
  }

  /** Waits until corosync counts the arbitrator's vote on each of these nodes. */
  async waitForVote(numbers: readonly number[] = this.numbers, timeoutMs?: number): Promise<void> {
    for (const number of numbers) {
      await this.waitFor(
        `the vote on node ${number}`,
        () => this.node(number).hasVote(),
        timeoutMs,
      );
    }
    // They have a vote to keep up now, and their costly start is behind them.
    const services = this.nodes.flatMap(({ corosync, qdevice }) => [corosync, qdevice]);
    for (const service of [this.qnetd, ...services]) if (service.running) service.process.favour();
  }

  async waitForArbitrator(): Promise<void> {
    await this.waitFor("the arbitrator to listen", async () => {
      if (!this.qnetd.running) throw this.failure("The arbitrator is not running.");
      return (await this.qnetd.host.run(["ss", "-Hltn"])) !== "";
    });
  }

  /** For how long, so far, two halves of the cluster were both quorate. */
  doubleQuorumMs(options?: OverlapOptions): number {
    const timelines = this.nodes.map((node) => node.timeline);
    return doubleQuorumMs(timelines, Date.now(), options);
  }

  /** Every timeline and the end of every log. */
  report(logLines?: number): string {
    return describeLab([this.qnetd], this.nodes, logLines);
  }

  private failure(message: string): Error {
    return new Error(`${message}\n${this.report()}`);
  }

  private get numbers(): number[] {
    return this.nodes.map((node) => node.number);
  }
}
