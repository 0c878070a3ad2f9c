import { rmSync, writeFileSync } from "node:fs";
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import { MemoryCorosync, startRealTimer } from "../qdevice/corosync/memory.js";
import { MemoryNode, type QuorumSettings } from "../qdevice/corosync/memory-node.js";
import { startQdevice, type Qdevice } from "../qdevice/daemon.js";
import type { QdeviceEvent } from "../qdevice/core/events.js";
import { QDEVICE_DEFAULTS } from "../qdevice/settings.js";
import type { DaemonContext } from "../daemon/run.js";
import { SeverableCorosync } from "./severable-corosync.js";

/** The way to the arbitrator, for one run of the daemon. */
interface Route {
  readonly cmap: CmapSnapshot;
  readonly close?: () => void;
}

export interface NodeOptions {
  readonly nodeId: number;
  readonly storeDir: string;
  readonly healthFile: string;
  readonly quorum: QuorumSettings;
  readonly openRoute: () => Promise<Route> | Route;
  readonly context: DaemonContext;
  readonly onEvent: (event: QdeviceEvent) => void;
  readonly onCorosyncChange: () => void;
}

interface Run {
  readonly daemon: Qdevice;
  readonly handle: SeverableCorosync;
  readonly route: Route;
  readonly stopListening: () => void;
}

/** A cluster member: a corosync in memory, and the real node daemon. */
export class DemoNode {
  readonly corosync: MemoryNode;
  private run: Run | undefined;

  constructor(private readonly options: NodeOptions) {
    const { nodeId, quorum, onCorosyncChange } = options;
    this.corosync = new MemoryNode(nodeId, quorum, startRealTimer, onCorosyncChange);
    this.setHealthy(true);
  }

  setHealthy(healthy: boolean): void {
    if (healthy) writeFileSync(this.options.healthFile, "");
    else rmSync(this.options.healthFile);
  }

  async startDaemon(): Promise<void> {
    const { storeDir, openRoute, context, onEvent } = this.options;
    const route = await openRoute();
    const handle = new SeverableCorosync(new MemoryCorosync(this.corosync, route.cmap));
    const daemon = startQdevice({ ...QDEVICE_DEFAULTS, nssDbDir: storeDir }, handle, context);
    this.run = { daemon, handle, route, stopListening: daemon.events.subscribe(onEvent) };
  }

  /** To corosync, and to the arbitrator if the route can be closed, this looks as SIGKILL does. */
  async killDaemon(): Promise<void> {
    const { run } = this;
    if (run === undefined) return;
    this.run = undefined;
    run.stopListening();
    run.handle.sever();
    run.route.close?.();
    await run.daemon.stop();
  }
}
