/** What corosync's own count says of a side without quorum, or with a forced one. */
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import { VOTES_KEY } from "../corosync-conf/rules/votes.js";
import type { Health } from "../observe/snapshot/snapshot.js";
import type { Census } from "../qdevice/corosync/corosync.js";
import { idleHealth } from "../qdevice/status/idle-health.js";

export interface Outage {
  readonly isForced: boolean;
  readonly health: Health;
}

export function outageIn(census: Census): Outage | undefined {
  const health = idleHealth([], census);
  const isForced = health.findings.some(({ code }) => code === "quorumForced");
  return isForced || !census.quorate ? { isForced, health } : undefined;
}

/** Forcing takes the device's votes away. That is no mistake, and a reload to mend it ends quorum. */
export function beforeForcing(running: CmapSnapshot, file: CmapSnapshot | undefined): CmapSnapshot {
  if (file === undefined || running.get(VOTES_KEY) !== "0") return running;
  const votes = file.get(VOTES_KEY);
  const others = [...running].filter(([key]) => key !== VOTES_KEY);
  return new Map(votes === undefined ? others : [...others, [VOTES_KEY, votes]]);
}
