import type { DeviceConfig } from "../../src/corosync-conf/rules/device-config.js";
import type { QuorumEvent } from "../../src/qdevice/corosync/memory-node.js";
import { Device } from "../../src/qdevice/core/device.js";
import type { DeviceInput } from "../../src/qdevice/core/inputs.js";
import type { DeviceEffect } from "../../src/qdevice/core/effects.js";
import { CLOSED } from "../../src/qdevice/core/link/connection-errors.js";
import { QDEVICE_DEFAULTS } from "../../src/qdevice/settings.js";
import type { Endpoint, Segment } from "./network.js";
import type { Daemon, NodeHost } from "./node-host.js";
import type { Process } from "./time.js";

/** As the binding to the real corosync does it. */
const RECOUNT_CHECKS = 25;
const RECOUNT_PAUSE_MS = 20;

/** Runs the shipped node machine. */
export class CastvoteDaemon implements Daemon {
  endpoint: Endpoint | undefined;
  private readonly device: Device;
  private readonly setAlarm: (atMs: number) => void;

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
    for (const effect of this.device.step(input, this.process.nowMs)) this.perform(effect);
    this.setAlarm(this.device.wakeAtMs);
  }

  private onSegment(segment: Segment): void {
    if (typeof segment === "object") this.step({ kind: "frame", frame: segment });
    else
      this.step(segment === "synAck" ? { kind: "connected" } : { kind: "closed", fault: CLOSED });
  }

  private perform(effect: DeviceEffect): void {
    const { host, process } = this;
    switch (effect.kind) {
      case "connect":
        return host.connect(this, (segment) => this.onSegment(segment));
      case "send":
        if (effect.message.type === "leaseEcho") host.echoesSent++;
        return this.endpoint?.send(effect.message);
      case "close":
        this.endpoint?.close("closeNotify");
        this.endpoint = undefined;
        return;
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
