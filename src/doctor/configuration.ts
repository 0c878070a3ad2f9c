import { formatFinding } from "../corosync-conf/check.js";
import { checkFile } from "../corosync-conf/file.js";
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import type { ConfigLimits } from "../corosync-conf/rules/limits.js";
import { readDeviceConfig } from "../corosync-conf/rules/device.js";
import { resolveNodeAddresses } from "../corosync-conf/resolve.js";
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import { CAUSES } from "../qdevice/corosync/native-errors.js";
import { errorMessage } from "../pure/errors.js";
import { Break, type Report } from "./steps.js";

/** The keys that bear on the vote. Corosync adds `cancel_wait_for_all` by itself. */
export function bearsOnVote(key: string): boolean {
  return /^(quorum\.(?!cancel_wait_for_all)|nodelist\.node\.|totem\.(cluster_name|config_version)$)/.test(
    key,
  );
}

const DIFFERENCES_NAMED_MAX = 8;

export function differences(
  file: CmapSnapshot,
  running: CmapSnapshot,
  isCompared: (key: string) => boolean = bearsOnVote,
): string[] {
  const show = (value: string | undefined): string => JSON.stringify(value) ?? "not set";
  const isDerivedId = (key: string): boolean =>
    key.endsWith(".nodeid") && (file.get(key) ?? "0") === "0";
  return [...new Set([...file.keys(), ...running.keys()])]
    .filter((key) => isCompared(key) && !isDerivedId(key) && file.get(key) !== running.get(key))
    .map(
      (key) =>
        `${key} is ${show(file.get(key))} in the file and ${show(running.get(key))} in corosync.`,
    );
}

/** Only ever warns: it is what corosync has loaded that decides the vote. */
export async function examineFile(
  file: string,
  running: CmapSnapshot | undefined,
  limits: ConfigLimits,
  report: Report,
): Promise<void> {
  const warn = (...lines: string[]): void => report("warn", "configuration", lines.join("\n"));
  const checked = await checkFile(file, limits).catch((error: unknown) => {
    warn(`${errorMessage(error)} If corosync reads another file, name it with --config.`);
  });
  if (!checked) return;
  const errors = checked.findings.filter(({ severity }) => severity === "error");
  if (errors.length > 0) {
    warn(
      "Mend the file before corosync next starts or reloads:",
      ...errors.map((error) => formatFinding(file, error)),
    );
  }
  const changed = checked.cmap && running ? differences(checked.cmap, running) : [];
  if (changed.length === 0) return;
  const unnamed = changed.length - DIFFERENCES_NAMED_MAX;
  warn(
    `${file} differs from what corosync runs with.`,
    ...changed.slice(0, DIFFERENCES_NAMED_MAX),
    ...(unnamed > 0 ? [`So do ${unnamed} more keys.`] : []),
    "Give every node the same file and run `corosync-cfgtool -R`. What still differs then " +
      "needs a restart of corosync.",
  );
}

export async function examineRunning(
  cmap: CmapSnapshot,
  limits: ConfigLimits,
  report: Report,
  waitMs?: number,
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
    const remedy = "Mend corosync.conf on every node and run `corosync-cfgtool -R`.";
    throw new Break("configuration", [...texts("error"), remedy].join("\n"));
  }
  const { clusterName, algorithm, nodes } = config;
  report("ok", "configuration", `Cluster "${clusterName}", ${nodes.length} nodes, ${algorithm}.`);
  return config;
}
