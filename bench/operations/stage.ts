/** One of the two labs: it carries out operations, and says what its corosyncs logged. */
import { setTimeout as sleep } from "node:timers/promises";
import { commandOf, type Daemon, type Flavour, Lab } from "../../test/lab/index.js";
import type { LabProcess } from "../../test/lab/process.js";
import { tcpCounter, tcpSockets } from "../../test/lab/tcp.js";
import { tokenMsFor } from "../labs.js";
import {
  canBeQuorate,
  type Cluster,
  flavourOf,
  NODE_NUMBERS,
  ringsOf,
  without,
} from "./cluster.js";
import type { NodeRecord, StepRecord } from "./records.js";
import type { Move } from "./plan.js";

/** systemd's default pause before it restarts a service. */
const RESTART_MS = 100;
const COROSYNC_RESTART_MS = 1000;
/** No corosync may have logged a change for this long. */
const QUIET_TIMEOUTS = 0.25;
const PASSING_HEURISTICS = { mode: "on", commands: { check: "/bin/true" } } as const;
const START_CHECK_MS = 25;

export class Stage {
  /** Listed nodes whose daemon ended unasked since the last record, and was started again. */
  private readonly ended: number[] = [];
  private readonly startsMs: number[] = [];
  /** The nodes whose daemon should be running. */
  private readonly supervised = new Set<number>();

  private constructor(
    readonly lab: Lab,
    private readonly allStock: boolean,
  ) {}

  /** Makes the hosts and starts nothing. */
  static async create(start: Cluster, timeoutMs: number, allStock: boolean): Promise<Stage> {
    const lab = await Lab.create({
      arbitrator: allStock ? "stock" : start.arbitrator,
      nodes: start.flavours.map((flavour) => (allStock ? "stock" : flavour)),
      algorithm: start.algorithm,
      listed: start.listed,
      timeoutMs,
      tokenMs: tokenMsFor(timeoutMs),
    });
    return new Stage(lab, allStock);
  }

  async start({ up }: Cluster): Promise<void> {
    await this.lab.start();
    for (const node of up) this.supervised.add(node);
  }

  async perform({ operation, before, after }: Move): Promise<void> {
    const { lab } = this;
    switch (operation.kind) {
      case "stop":
        await this.stopNodeDaemon(operation.node);
        return void (await lab.node(operation.node).corosync.stop());
      case "powerOff":
        this.supervised.delete(operation.node);
        return lab.powerOff(operation.node);
      case "crashCorosync":
        this.supervised.delete(operation.node);
        await lab.node(operation.node).corosync.stop("SIGKILL");
        // As systemd does to a unit that requires corosync.
        await Promise.all([this.stopNodeDaemon(operation.node), sleep(COROSYNC_RESTART_MS)]);
        return this.boot(operation.node, after);
      case "boot":
        return this.boot(operation.node, after);
      case "restartNode":
      case "upgradeNode":
        await this.stopNodeDaemon(operation.node, "killed" in operation && operation.killed);
        return this.startNodeDaemon(operation.node, after);
      case "restartArbitrator":
        await lab.qnetd.stop(operation.killed ? "SIGKILL" : "SIGTERM");
        await sleep(operation.downTimeouts * lab.timeoutMs);
        return this.startArbitrator(after);
      case "upgradeArbitrator":
        await lab.qnetd.stop();
        return this.startArbitrator(after);
      case "add":
        // A node that was removed while parted from the rest has stayed so.
        await lab.heal();
        return lab.reload({ listed: after.listed }, before.up[0]);
      case "remove":
        return lab.reload({ listed: after.listed }, after.up[0]);
      case "reload": {
        const heuristics = operation.heuristics ? PASSING_HEURISTICS : undefined;
        return lab.reload({ heuristics }, before.up[0]);
      }
      case "split":
        return lab.split(operation.nodes, without(NODE_NUMBERS, ...operation.nodes));
      case "heal":
        return lab.heal();
      case "blip":
        return lab.blip(operation.nodes, operation.timeouts * lab.timeoutMs);
    }
  }

  /** Starts again the daemons that have ended by themselves, as their units would. */
  async supervise(cluster: Cluster): Promise<void> {
    for (const node of cluster.up) {
      if (!this.supervised.has(node) || this.lab.node(node).qdevice.running) continue;
      this.ended.push(node);
      await this.startNodeDaemon(node, cluster);
    }
  }

  /** Whether the planned rings stand, all are connected, and a side has the vote if one can. */
  async isAtRest(cluster: Cluster): Promise<boolean> {
    const stateOf = (node: number) => this.lab.node(node).timeline.current;
    const quietSinceMs = Date.now() - QUIET_TIMEOUTS * this.lab.timeoutMs;
    const stands = (ring: readonly number[]): boolean =>
      ring.map(stateOf).every(({ phase, members, atMs }) => {
        return phase === "complete" && members.join() === ring.join() && atMs < quietSinceMs;
      });
    const rings = ringsOf(cluster);
    if (!rings.every(stands)) return false;
    if ((await tcpSockets(this.lab.qnetd.host, "established")) < cluster.up.length) return false;
    if (!canBeQuorate(cluster)) return true;
    const winner = rings.find((ring) => ring.every((node) => stateOf(node).quorate));
    if (winner === undefined) return false;
    return (await Promise.all(winner.map((node) => this.lab.node(node).hasVote()))).every(Boolean);
  }

  async record(nodes: readonly number[], sinceMs: number, untilMs: number): Promise<StepRecord> {
    const recordNode = async (number: number): Promise<NodeRecord> => {
      const node = this.lab.node(number);
      const { timeline } = node;
      const { phase, quorate } = timeline.at(untilMs);
      return {
        number,
        quorateBefore: timeline.at(sinceMs).quorate,
        stayedQuorate: timeline.stayedQuorateSince(sinceMs),
        idleMs: timeline.idleMs(sinceMs, untilMs),
        atWork: phase === "complete" && quorate,
        hasVote: await node.hasVote(),
      };
    };
    return {
      doubleQuorumMs: this.lab.doubleQuorumMs({ sinceMs }),
      ended: this.ended.splice(0),
      startsMs: this.startsMs.splice(0),
      nodes: await Promise.all(nodes.map(recordNode)),
    };
  }

  private async boot(node: number, cluster: Cluster): Promise<void> {
    const { corosync, timeline } = this.lab.node(node);
    await this.lab.plug(node);
    await corosync.start();
    corosync.process.favour();
    await this.lab.waitFor(`corosync on node ${node}`, () => timeline.current.members.length > 0);
    await this.startNodeDaemon(node, cluster);
  }

  private async stopNodeDaemon(node: number, killed = false): Promise<void> {
    this.supervised.delete(node);
    await this.lab.node(node).qdevice.stop(killed ? "SIGKILL" : "SIGTERM");
    if (killed) await sleep(RESTART_MS);
  }

  private async startNodeDaemon(node: number, cluster: Cluster): Promise<void> {
    await this.launch(this.lab.node(node).qdevice, "qdevice", flavourOf(cluster, node));
    this.supervised.add(node);
  }

  private async startArbitrator({ arbitrator }: Cluster): Promise<void> {
    await this.launch(this.lab.qnetd, "qnetd", arbitrator);
  }

  /** At a high priority, so that a start takes about as long as on a host of its own. */
  private async launch(
    daemon: Daemon,
    program: "qnetd" | "qdevice",
    planned: Flavour,
  ): Promise<void> {
    const { host } = daemon;
    const flavour = this.allStock ? "stock" : planned;
    const dialled = await tcpCounter(host, "ActiveOpens");
    const isUp = async (): Promise<boolean> =>
      program === "qnetd"
        ? (await tcpSockets(host, "listening")) > 0
        : (await tcpCounter(host, "ActiveOpens")) > dialled;
    await daemon.start({ flavour, command: ["nice", "-n", "-15", ...commandOf(flavour, program)] });
    // Its tables vanish when the lab closes.
    this.timeStart(daemon.process, isUp).catch(() => undefined);
  }

  private async timeStart(run: LabProcess, isUp: () => Promise<boolean>): Promise<void> {
    const sinceMs = performance.now();
    while (run.running && !(await isUp())) await sleep(START_CHECK_MS);
    if (run.running) this.startsMs.push(performance.now() - sinceMs);
  }
}
