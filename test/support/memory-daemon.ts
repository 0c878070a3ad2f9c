/** The real node daemon, in this process, on the in-memory corosync. */
import { expect } from "vitest";
import type { DaemonContext } from "../../src/daemon/run.js";
import { cmapOf, QUORUM } from "../../src/demo/configuration.js";
import { MemoryNode, MemoryRing } from "../../src/qdevice/corosync/memory-node.js";
import { MemoryCorosync, startRealTimer } from "../../src/qdevice/corosync/memory.js";
import { startQdevice } from "../../src/qdevice/daemon.js";
import { QDEVICE_DEFAULTS, type QdeviceSettings } from "../../src/qdevice/settings.js";
import { QdeviceAlerts } from "../../src/qdevice/status/alerts.js";
import { fakeLog } from "../observe/http-support.js";

interface Options extends Partial<DaemonContext> {
  /** The arbitrator's, on loopback. Without one, corosync.conf is empty. */
  port?: number;
  /** The node's heuristic passes while this exists. Without one, it has no heuristics. */
  healthFile?: string;
  /** Set on top of the demo's corosync.conf. */
  keys?: Record<string, string>;
  settings?: Partial<QdeviceSettings>;
  /** Node 1, alone in its ring, unless given. */
  corosync?: MemoryNode;
}

/** The corosyncs of these nodes, in one ring. */
export function formRing(...nodeIds: number[]) {
  const corosyncs = nodeIds.map((nodeId) => new MemoryNode(nodeId, QUORUM, startRealTimer));
  MemoryRing.form(corosyncs);
  return corosyncs;
}

/** The caller stops it. */
export function startMemoryDaemon(options: Options) {
  const { port, healthFile, keys = {}, settings, corosync = formRing(1)[0], ...context } = options;
  const usual = port === undefined ? [] : [...cmapOf(port, healthFile ?? "")];
  const kept = usual.filter(([key]) => healthFile !== undefined || !key.includes("heuristics"));
  return startQdevice(
    { ...QDEVICE_DEFAULTS, ...settings },
    new MemoryCorosync(corosync, new Map([...kept, ...Object.entries(keys)])),
    { log: fakeLog(), fail: expect.fail, ...context },
    context.alerts && new QdeviceAlerts(),
  );
}
