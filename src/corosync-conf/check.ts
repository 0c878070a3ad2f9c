/** Finds the mistakes in a corosync.conf, from its bytes alone. */
import { escapeControls } from "../observe/log/format.js";
import { type Finding, KeyReader } from "./rules/key-reader.js";
import { TIE_BREAKER_KEY } from "./rules/net.js";
import { namesToResolve, readNodes } from "./rules/nodes.js";
import type { ConfigLimits } from "./rules/limits.js";
import { hasDevice, readDeviceConfig } from "./rules/device.js";
import { readLogging } from "./rules/logging.js";
import type { CmapSnapshot } from "./rules/cmap.js";
import { checkCluster } from "./rules/cluster.js";
import type { Located } from "./text/lines.js";
import { parseConf } from "./text/parse.js";

export interface Checked {
  readonly cmap: CmapSnapshot | undefined;
  /** In the order of their lines. */
  readonly findings: readonly Located[];
}

/** Distinct reserved addresses, in place of the lookups from which corosync derives node ids. */
function standInAddresses(cmap: CmapSnapshot): Map<string, string> {
  return new Map(
    namesToResolve(cmap).map((name, index) => [name, `240.0.${index >> 8}.${index & 255}`]),
  );
}

function deviceFindings(cmap: CmapSnapshot, limits: ConfigLimits): Finding[] {
  const addresses = standInAddresses(cmap);
  if (!hasDevice(cmap)) {
    const keys = new KeyReader(cmap);
    // Only multicast can do without a node list.
    if (cmap.get("totem.transport") !== "udp") readNodes(keys, addresses);
    keys.warn(
      "quorum.device",
      'No quorum device is configured. To use one, add a device block with "model: net" to the quorum block.',
    );
    return keys.findings;
  }
  const { findings } = readDeviceConfig(cmap, limits, addresses);
  return [...findings, ...readLogging(cmap).findings].map((finding) => {
    if (!finding.failsCheck) return finding;
    if (finding.key !== TIE_BREAKER_KEY || addresses.size === 0) {
      return { ...finding, severity: "error" };
    }
    const message =
      "Whether a node has this id depends on DNS, so it is not checked. Give every node a nodeid.";
    return { severity: "warning", key: finding.key, message };
  });
}

/** A missing key is reported at the nearest block that should hold it. */
function lineOf(key: string, lines: ReadonlyMap<string, number>): number {
  const line = lines.get(key);
  if (line !== undefined || !key.includes(".")) return line ?? 1;
  return lineOf(key.slice(0, key.lastIndexOf(".")), lines);
}

export function checkConf(bytes: Buffer, limits: ConfigLimits): Checked {
  const { cmap, lines, findings: ofText } = parseConf(bytes);
  if (cmap === undefined) return { cmap, findings: ofText };
  const keys = new KeyReader(cmap);
  checkCluster(keys, hasDevice(cmap));
  const locate = (finding: Finding): Located => ({ ...finding, line: lineOf(finding.key, lines) });
  const found = [
    ...deviceFindings(cmap, limits).map(locate),
    ...ofText,
    ...keys.findings.map(locate),
  ];

  // Several rules may object to one value. The first error says it best.
  const placeOf = ({ line, key }: Located): string => `${line} ${key}`;
  const errors = found.filter(({ severity }) => severity === "error");
  const firstErrors = new Map(errors.toReversed().map((error) => [placeOf(error), error]));
  const findings = found.filter((it) => (firstErrors.get(placeOf(it)) ?? it) === it);
  return { cmap, findings: findings.sort((a, b) => a.line - b.line) };
}

export function formatFinding(file: string, { line, severity, key, message }: Located): string {
  return escapeControls(`${file}:${line}: ${severity}: ${key === "" ? "" : `${key}: `}${message}`);
}
