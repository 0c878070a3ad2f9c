/** Whether the nodes, their watchdogs and the new file are fit for an arbitrator. */
import { hasHaServices } from "../corosync-conf/proxmox.js";
import { readSyncTimeoutMs } from "../corosync-conf/rules/device.js";
import type { ConfigLimits } from "../corosync-conf/rules/limits.js";
import { parseVariables } from "../doctor/defaults-file.js";
import { sbdWarning } from "../doctor/sbd.js";
import { nodeObjections, programObjections, proxmoxWatchdogObjection } from "./core/checks.js";
import { keysOf } from "./core/conf-change.js";
import type { Survey } from "./core/survey.js";
import { about } from "./crew/crew.js";
import { judgeFile } from "./file-findings.js";
import { isProxmox } from "./nodes/proxmox.js";
import type { Situation } from "./situation.js";

export function judgeReadiness(
  { cluster, surveys, before, after }: Situation,
  limits: ConfigLimits,
): {
  objections: string[];
  warnings: string[];
} {
  const file = keysOf(after);
  const syncTimeoutMs = readSyncTimeoutMs(file);
  const objections: string[] = [];
  const warnings: string[] = [];
  for (const [peer, survey] of surveys) {
    const sbd = judgeSbd(survey, syncTimeoutMs);
    const noUnit =
      "systemd has no corosync-qdevice.service, so qdevice will not start after a reboot. Install the package castvote-qdevice.";
    const own = [
      ...programObjections(survey),
      ...nodeObjections(survey, file),
      ...(sbd?.refuses ? [sbd.text] : []),
    ];
    objections.push(...own.map((text) => about(peer, text)));
    if (sbd?.refuses === false) warnings.push(about(peer, sbd.text));
    if (survey.unit === "noUnit") warnings.push(about(peer, noUnit));
  }
  const pause = isProxmox() ? proxmoxWatchdogObjection(cluster.keys, syncTimeoutMs) : undefined;
  if (pause !== undefined) (hasHaServices() ? objections : warnings).push(pause);
  if (file.get("quorum.wait_for_all") === "1") {
    warnings.push(
      "wait_for_all is set, so after a stop of all nodes, quorum waits for every node, and may wait for the arbitrator too.",
    );
  }
  if (objections.length > 0) return { objections, warnings };
  const ofFile = judgeFile(before, after, limits);
  return { objections: ofFile.objections, warnings: [...warnings, ...ofFile.warnings] };
}

/** With a disk, the timeout is in its header, which only the administrator can judge. */
function judgeSbd(
  { sbd }: Survey,
  syncTimeoutMs: number,
): { text: string; refuses: boolean } | undefined {
  if (sbd === null) return undefined;
  const variables = parseVariables(sbd.text);
  const text = sbdWarning({ path: sbd.path, variables }, syncTimeoutMs);
  if (variables.get("SBD_DEVICE")) return text === undefined ? undefined : { text, refuses: false };
  if (text !== undefined)
    return {
      text: `${text} Then restart the cluster on that node. Or shorten the wait with --timeout.`,
      refuses: true,
    };
  if (!sbd.changedSinceStart) return undefined;
  return {
    text: `${sbd.path} has changed since SBD started, so its watchdog may still be too short. Restart the cluster on that node.`,
    refuses: true,
  };
}
