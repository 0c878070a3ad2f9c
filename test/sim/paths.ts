import type { Device } from "../../src/qdevice/core/device.js";
import { CLOSED, frozen } from "../../src/qdevice/core/link/connection-errors.js";
import {
  PathChooser,
  type PathEffect,
  type PathInput,
} from "../../src/qdevice/core/paths/chooser.js";
import type { Path } from "../../src/qdevice/core/paths/path.js";
import type { NodeHost } from "./node-host.js";
import type { Process } from "./time.js";

export type PathOrder = Exclude<PathEffect, { kind: "resolve" | "check" }>;

export const memberIndexOf = ({ address }: Path): number => Number(address.split(".")[3]);

/** Runs the shipped choice of path, for a name that has one address for each member of a group. */
export class Paths {
  private readonly chooser: PathChooser;
  private readonly setAlarm: (atMs: number) => void;

  constructor(
    private readonly host: NodeHost,
    private readonly process: Process,
    private readonly device: Device,
    private readonly obey: (order: PathOrder) => void,
  ) {
    this.chooser = new PathChooser({
      config: device.config,
      get timeoutMs() {
        return device.timeoutMs;
      },
      mayMove: false,
    });
    this.setAlarm = process.alarm(() => this.step({ kind: "wake" }));
  }

  step(input: PathInput): void {
    const { chooser, process, host } = this;
    for (const effect of chooser.step(input, process.nowMs)) {
      if (effect.kind === "resolve") {
        const addresses = host.world.groupHost!.group.hosts.map(({ index }) => `192.0.2.${index}`);
        process.startTimer(1, () => this.step({ kind: "resolved", host: effect.host, addresses }));
      } else if (effect.kind === "check") {
        this.check(effect.path);
      } else {
        this.obey(effect);
      }
    }
    this.setAlarm(chooser.wakeAtMs);
  }

  /** Asks who is there with a preinit, and hangs up. */
  private check(path: Path): void {
    const { process, device } = this;
    const { clusterName, connectTimeoutMs } = device.config;
    const finish = (input: PathInput): void => {
      if (!endpoint.isOpen) return;
      endpoint.close("fin");
      this.step(input);
    };
    const { instanceId } = device.identity;
    const endpoint = this.host.dial(memberIndexOf(path), (segment) =>
      process.run(() => {
        if (segment === "synAck")
          endpoint.send({ type: "preinit", seq: 1, clusterName, instanceId });
        else if (typeof segment === "string") finish({ kind: "unanswered", path, fault: CLOSED });
        else finish({ kind: "answered", path, id: segment.instanceId });
      }),
    );
    process.startTimer(connectTimeoutMs, () =>
      finish({ kind: "unanswered", path, fault: frozen(connectTimeoutMs) }),
    );
  }
}
