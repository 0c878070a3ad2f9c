/** The verdict on a node whose daemon gives none. Corosync is asked in its place. */
import { checkFile } from "../corosync-conf/file.js";
import { hasDevice } from "../corosync-conf/rules/device.js";
import { envelope, type NodeSnapshot } from "../observe/snapshot/snapshot.js";
import { errorMessage } from "../pure/errors.js";
import { finding, type Finding } from "../pure/finding.js";
import type { Census } from "../qdevice/corosync/corosync.js";
import { CAUSES } from "../qdevice/corosync/native-errors.js";
import { QDEVICE_DEFAULTS } from "../qdevice/settings.js";
import { Headlines } from "../qdevice/status/headline.js";
import { idleHealth } from "../qdevice/status/idle-health.js";
import { CorosyncReader } from "./corosync.js";

const WAIT_MS = 2000;

const QDEVICE_STOPPED = finding(
  "critical",
  "qdeviceStopped",
  "Qdevice is stopped or frozen on this node, so it cannot get the arbitrator's vote.",
  "Run `systemctl restart corosync-qdevice`. If it does not stay up, `castvote doctor` or " +
    "`journalctl -u corosync-qdevice` says why.",
);
const COROSYNC_STOPPED = finding(
  "critical",
  "corosyncDown",
  "Corosync is not running on this node.",
  "Run `systemctl start corosync corosync-qdevice`. If corosync will not start, run `castvote check`.",
);

function snapshotOf(cause: Finding, census: Census | undefined): NodeSnapshot {
  const head = envelope("node");
  const health = idleHealth([cause], census);
  const headline = { ...new Headlines().of(health, null, head.time), since: null };
  const quorate = census?.quorate ?? null;
  return {
    ...head,
    idleCause: cause.problem,
    device: null,
    quorate,
    health: { ...health, headline },
  };
}

/** Undefined if this host is no node with a device. A blocked call may outlast this. */
export async function judgeWithoutDaemon(confFile: string): Promise<NodeSnapshot | undefined> {
  try {
    const census = await new CorosyncReader(WAIT_MS).census();
    return hasDevice(census.cmap) ? snapshotOf(QDEVICE_STOPPED, census) : undefined;
  } catch (error) {
    if (errorMessage(error) === CAUSES.noPermission) return undefined;
    const checked = await checkFile(confFile, QDEVICE_DEFAULTS).catch(() => undefined);
    if (!checked?.cmap || !hasDevice(checked.cmap)) return undefined;
    const isStopped = errorMessage(error) === CAUSES.notRunning;
    return snapshotOf(isStopped ? COROSYNC_STOPPED : QDEVICE_STOPPED, undefined);
  }
}
