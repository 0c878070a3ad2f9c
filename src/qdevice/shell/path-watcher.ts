import { Alarm } from "../../runtime/alarm.js";
import { lookUp } from "../../runtime/lookup.js";
import type { Device } from "../core/device.js";
import { misbehaves } from "../core/link/connection-errors.js";
import type { LinkFault } from "../core/link/fault.js";
import { faultOfRefusal } from "../core/link/introduction.js";
import { faultOfLookup } from "./name-fault.js";
import { Connection } from "./connection.js";
import { mayMove } from "../core/paths/follower.js";
import type { Peers } from "../core/paths/peers.js";
import type { QdeviceSettings } from "../settings.js";
import {
  PathChooser,
  type Lookup,
  type PathEffect,
  type PathInput,
} from "../core/paths/chooser.js";
import type { Path } from "../core/paths/path.js";

/** The effects that concern the node's own connection. */
export type PathOrder = Exclude<PathEffect, { kind: "resolve" | "check" }>;

/** The shell around the choice of path: it looks names up, and checks spare paths. */
export class PathWatcher {
  readonly chooser: PathChooser;
  private readonly alarm = new Alarm(() => this.step({ kind: "wake" }));
  private readonly cancelChecks = new Set<() => void>();
  private readonly stopping = new AbortController();

  constructor(
    private readonly device: Device,
    private readonly settings: QdeviceSettings,
    peers: Peers,
    private readonly obey: (order: PathOrder) => void,
  ) {
    this.chooser = new PathChooser({
      config: device.config,
      get timeoutMs(): number {
        return device.timeoutMs;
      },
      get mayMove(): boolean {
        return mayMove(device, (nodeId) => peers.hasReportOf(nodeId));
      },
    });
  }

  step(input: PathInput): void {
    if (this.stopping.signal.aborted) return;
    for (const effect of this.chooser.step(input, performance.now())) {
      if (effect.kind === "resolve") this.resolve(effect.host);
      else if (effect.kind === "check") this.check(effect.path);
      else this.obey(effect);
    }
    this.alarm.set(this.chooser.wakeAtMs);
  }

  stop(): void {
    this.stopping.abort();
    this.alarm.set(Infinity);
    for (const cancel of this.cancelChecks) cancel();
  }

  private resolve(host: Lookup): void {
    const family = this.device.config.forceIpVersion;
    void lookUp(host.host, { family, signal: this.stopping.signal }).then(
      (addresses) => this.step({ kind: "resolved", host, addresses }),
      async (error: unknown) =>
        this.step({ kind: "unresolved", host, fault: await faultOfLookup(error, host, family) }),
    );
  }

  /** Asks who is there with a preinit, which joins nothing, and hangs up. */
  private check(path: Path): void {
    const { config, identity } = this.device;
    const cancel = (): void => {
      this.cancelChecks.delete(cancel);
      overdue.set(Infinity);
      void connection.close();
    };
    const finish = (input: PathInput): void => {
      if (!this.cancelChecks.has(cancel)) return;
      cancel();
      this.step(input);
    };
    const fail = (fault: LinkFault): void => finish({ kind: "unanswered", path, fault });
    const overdue = new Alarm(() => fail(connection.silence));
    const connection = new Connection(path.address, path.source.port, this.settings, (input) => {
      if (input.kind === "connected") {
        const { clusterName } = config;
        connection.send({ type: "preinit", seq: 1, clusterName, instanceId: identity.instanceId });
      } else if (input.kind === "closed") {
        fail(input.fault);
      } else if (input.kind === "frame" && input.frame.type === "preinitReply") {
        finish({ kind: "answered", path, id: input.frame.instanceId });
      } else if (input.kind === "frame" && input.frame.type === "serverError") {
        fail(faultOfRefusal(input.frame.error, config.clusterName, input.frame.reason));
      } else {
        fail(misbehaves("it does not answer as an arbitrator."));
      }
    });
    overdue.set(performance.now() + config.connectTimeoutMs);
    this.cancelChecks.add(cancel);
  }
}
