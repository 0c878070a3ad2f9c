import type { DeviceConfig } from "../../src/corosync-conf/rules/device-config.js";
import type { QuorumEvent } from "../../src/qdevice/corosync/memory-node.js";
import { Device } from "../../src/qdevice/core/device.js";
import type { DeviceInput } from "../../src/qdevice/core/inputs.js";
import type { DeviceEffect } from "../../src/qdevice/core/effects.js";
import { CLOSED } from "../../src/qdevice/core/link/connection-errors.js";
import { QDEVICE_DEFAULTS } from "../../src/qdevice/settings.js";
import type { Endpoint, Segment } from "./network.js";
import type { Daemon, NodeHost } from "./node-host.js";
import { memberIndexOf, Paths, type PathOrder } from "./paths.js";
import type { Process } from "./time.js";

/** As the binding to the real corosync does it. */
const RECOUNT_CHECKS = 25;
const RECOUNT_PAUSE_MS = 20;

/** Runs the shipped node machine. */
export class CastvoteDaemon implements Daemon {
  endpoint: Endpoint | undefined;
  private readonly device: Device;
  private readonly setAlarm: (atMs: number) => void;
  private readonly paths: Paths | undefined;
  /** The input in hand, and those that its effects have caused. */
  private readonly inputs: DeviceInput[] = [];

  constructor(
    private readonly host: NodeHost,
    readonly process: Process,
  ) {
    const { nodeId, config, world } = host;
    const identity = { nodeId, instanceId: BigInt(Math.floor(world.random.next() * 2 ** 32)) };
    const options = { identity, config, limits: QDEVICE_DEFAULTS, random: world.random.next };
    const tokenMs = world.setup.reformMs / 2.2;
    const ringTiming = { tokenMs, consensusMs: 1.2 * tokenMs };
    this.device = new Device(
      { ...options, ringTiming, expectedVotes: host.quorum.expectedVotes },
      process.nowMs,
    );
    this.setAlarm = process.alarm(() => this.step({ kind: "wake" }));
    if (world.setup.group?.route === "paths")
      this.paths = new Paths(host, process, this.device, (order) => this.obey(order));
  }

  onCorosync(event: QuorumEvent): void {
    this.step(event);
  }

  onReload(config: DeviceConfig): void {
    this.step({ kind: "timeout", timeoutMs: config.timeoutMs });
    this.step({ kind: "config", config });
  }

  stop(): void {
    this.host.call(
      this.process,
      (quorum) => quorum.unregister(),
      () => this.awaitRecount(RECOUNT_CHECKS),
    );
  }

  onCorosyncExit(): void {
    this.exit(true);
  }

  private awaitRecount(checksLeft: number): void {
    this.host.call(
      this.process,
      (quorum) => quorum.restsOnVote,
      (rests) => {
        if (!rests || checksLeft === 0) return this.exit(!rests);
        this.process.startTimer(RECOUNT_PAUSE_MS, () => this.awaitRecount(checksLeft - 1));
      },
    );
  }

  private exit(withdrawn: boolean): void {
    this.step({ kind: "stop", withdrawn });
    this.process.alive = false;
  }

  private step(input: DeviceInput): void {
    if (this.inputs.push(input) > 1) return;
    for (const next of this.inputs) {
      for (const effect of this.device.step(next, this.process.nowMs)) this.perform(effect);
      this.setAlarm(this.device.wakeAtMs);
    }
    this.inputs.length = 0;
  }

  private obey(order: PathOrder): void {
    if (order.kind === "dial") this.connect(memberIndexOf(order.path));
    else if (order.kind === "abort") this.step({ kind: "closed", fault: order.fault });
    else if (order.kind === "spare") this.step(order);
    else this.host.note(order.event.message);
  }

  private connect(memberIndex?: number): void {
    this.host.connect(this, (segment) => this.onSegment(segment), memberIndex);
  }

  private onSegment(segment: Segment): void {
    if (segment === "synAck") return this.step({ kind: "connected" });
    if (typeof segment === "string") return this.step({ kind: "closed", fault: CLOSED });
    const { link } = this.device;
    const { phase } = link;
    if (phase === "preinit" && segment.type === "preinitReply") {
      this.paths?.step({ kind: "greeted", id: segment.instanceId });
      if (this.endpoint === undefined) return;
    }
    this.step({ kind: "frame", frame: segment });
    if (phase === "init" && link.session) this.paths?.step({ kind: "joined" });
  }

  private perform(effect: DeviceEffect): void {
    const { host, process } = this;
    switch (effect.kind) {
      case "connect":
        return this.paths ? this.paths.step({ kind: "want" }) : this.connect();
      case "send":
        if (effect.message.type === "leaseEcho") host.echoesSent++;
        return this.endpoint?.send(effect.message);
      case "close":
        this.endpoint?.close("closeNotify");
        this.endpoint = undefined;
        return this.paths?.step({
          kind: "ended",
          fault: this.device.link.outage?.latest ?? CLOSED,
        });
      case "probe":
        return host.call(
          process,
          (quorum) => quorum.voteIsSpare,
          (spare) => {
            this.step({ kind: "count", spare });
            this.step({ kind: "probed", answered: true });
          },
        );
      case "poll":
        return host.poll(process, effect.castVote, effect.ringId, (result) =>
          this.step({ kind: "polled", result }),
        );
      case "runHeuristics":
        return host.runHeuristics(process, (result = "pass") =>
          this.step({ kind: "heuristics", runId: effect.runId, outcome: { result, commands: [] } }),
        );
      case "event":
        return host.note(effect.event.message);
    }
  }
}
