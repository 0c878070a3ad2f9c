import { rmSync, writeFileSync } from "node:fs";
import { MemoryCorosync, startRealTimer } from "../qdevice/corosync/memory.js";
import { MemoryNode } from "../qdevice/corosync/memory-node.js";
import { startQdevice, type Qdevice } from "../qdevice/daemon.js";
import type { QdeviceEvent } from "../qdevice/core/events.js";
import { QDEVICE_DEFAULTS } from "../qdevice/settings.js";
import type { DaemonContext } from "../daemon/run.js";
import { cmapOf, QUORUM } from "./configuration.js";
import { Relay } from "./relay.js";
import { SeverableCorosync } from "./severable-corosync.js";

export interface NodeOptions {
  readonly nodeId: number;
  readonly storeDir: string;
  readonly healthFile: string;
  readonly arbitratorPort: number;
  readonly context: DaemonContext;
  readonly onEvent: (event: QdeviceEvent) => void;
  readonly onCorosyncChange: () => void;
}

interface Run {
  readonly daemon: Qdevice;
  readonly handle: SeverableCorosync;
  readonly relay: Relay;
  readonly stopListening: () => void;
}

/** A cluster member: a corosync in memory, and the real node daemon. */
export class DemoNode {
  readonly corosync: MemoryNode;
  private run: Run | undefined;

  constructor(private readonly options: NodeOptions) {
    const { nodeId, onCorosyncChange } = options;
    this.corosync = new MemoryNode(nodeId, QUORUM, startRealTimer, onCorosyncChange);
    this.setHealthy(true);
  }

  setHealthy(healthy: boolean): void {
    if (healthy) writeFileSync(this.options.healthFile, "");
    else rmSync(this.options.healthFile);
  }

  async startDaemon(): Promise<void> {
    const { storeDir, healthFile, arbitratorPort, context, onEvent } = this.options;
    const relay = await Relay.open(arbitratorPort);
    const cmap = cmapOf(relay.port, healthFile);
    const handle = new SeverableCorosync(new MemoryCorosync(this.corosync, cmap));
    const daemon = startQdevice({ ...QDEVICE_DEFAULTS, nssDbDir: storeDir }, handle, context);
    this.run = { daemon, handle, relay, stopListening: daemon.events.subscribe(onEvent) };
  }

  /** To corosync and to the arbitrator, this looks as SIGKILL does. */
  async killDaemon(): Promise<void> {
    const { run } = this;
    if (run === undefined) return;
    this.run = undefined;
    run.stopListening();
    run.handle.sever();
    run.relay.close();
    await run.daemon.stop();
  }
}
