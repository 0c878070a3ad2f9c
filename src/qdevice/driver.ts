import type { SecureContext } from "node:tls";
import type { EventStream } from "../observe/event-stream.js";
import { Alarm } from "../runtime/alarm.js";
import type { Corosync } from "./corosync/corosync.js";
import type { Device, DeviceInput } from "./device.js";
import type { DeviceEffect } from "./effects.js";
import type { QdeviceEvent } from "./events.js";
import type { HeuristicsRunner } from "./heuristics/runner.js";
import { Link } from "./link.js";
import type { QdeviceSettings } from "./settings.js";

/** What outlives one attachment to corosync. */
export interface Surroundings {
  readonly settings: QdeviceSettings;
  readonly corosync: Corosync;
  readonly heuristics: HeuristicsRunner;
  readonly events: EventStream<QdeviceEvent>;
  /** Undefined with TLS off. */
  readonly secureContext: SecureContext | undefined;
}

/** The shell around the node's state machine: it performs effects, and feeds their results back. */
export class Driver {
  private readonly alarm = new Alarm(() => this.step({ kind: "wake" }));
  private link: Link | undefined;
  private linkClosed: Promise<void> | undefined;

  constructor(
    readonly device: Device,
    private readonly around: Surroundings,
  ) {}

  step(input: DeviceInput): void {
    const effects = this.device.step(input, performance.now());
    for (const effect of effects) this.perform(effect);
    this.alarm.set(this.device.wakeAtMs);
    // Polls and messages leave before anything is logged or counted.
    for (const effect of effects)
      if (effect.kind === "event") this.around.events.publish(effect.event);
  }

  /** `withdrawn`: corosync is known to count the vote no longer. */
  async stop(withdrawn: boolean): Promise<void> {
    this.step({ kind: "stop", withdrawn });
    await this.linkClosed;
  }

  private perform(effect: DeviceEffect): void {
    const { corosync, heuristics, settings } = this.around;
    switch (effect.kind) {
      case "connect":
        this.link = new Link(this.device.config, settings, (input) => this.step(input));
        return;
      case "send":
        return this.link?.send(effect.message);
      case "startTls":
        return this.link?.startTls(this.around.secureContext);
      case "close":
        this.linkClosed = this.link?.close();
        this.link = undefined;
        return;
      case "probe":
        void corosync.probe().then((answered) => this.step({ kind: "probed", answered }));
        return;
      case "poll":
        void corosync
          .poll(effect.castVote, effect.ringId)
          .then((result) => this.step({ kind: "polled", result }));
        return;
      case "runHeuristics":
        void heuristics
          .run(effect.commands, effect.timeoutMs)
          .then(
            (outcome) => outcome && this.step({ kind: "heuristics", runId: effect.runId, outcome }),
          );
        return;
      case "cancelHeuristics":
        return heuristics.cancel();
      case "event":
        return;
    }
  }
}
