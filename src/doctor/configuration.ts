import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import type { ConfigLimits } from "../corosync-conf/rules/limits.js";
import { readDeviceConfig } from "../corosync-conf/rules/device.js";
import { resolveNodeAddresses } from "../corosync-conf/resolve.js";
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import { CAUSES } from "../qdevice/corosync/native-errors.js";
import { Break, type Report } from "./steps.js";

/** `remedy` follows the errors, if there are any. */
export async function examineKeys(
  cmap: CmapSnapshot,
  limits: ConfigLimits,
  report: Report,
  { waitMs, remedy }: { waitMs?: number; remedy: string },
): Promise<DeviceConfig> {
  if (cmap.get("quorum.provider") !== "corosync_votequorum") {
    throw new Break("configuration", CAUSES.noVotequorum);
  }
  const addresses = await resolveNodeAddresses(cmap, undefined, { waitMs });
  const { config, findings } = readDeviceConfig(cmap, limits, addresses);
  const texts = (wanted: string): string[] =>
    findings.filter(({ severity }) => severity === wanted).map((it) => `${it.key}: ${it.message}`);
  for (const text of texts("warning")) report("warn", "configuration", text);
  if (config === undefined) {
    throw new Break("configuration", [...texts("error"), remedy].join("\n"));
  }
  const { clusterName, algorithm, nodes } = config;
  report("ok", "configuration", `Cluster "${clusterName}", ${nodes.length} nodes, ${algorithm}.`);
  return config;
}
