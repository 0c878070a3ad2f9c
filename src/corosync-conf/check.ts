/** Finds the mistakes in a corosync.conf, from its bytes alone. */
import { escapeControls } from "../observe/log/format.js";
import { type Finding, KeyReader } from "./rules/key-reader.js";
import { TIE_BREAKER_KEY } from "./rules/net.js";
import { namesToResolve, readNodes } from "./rules/nodes.js";
import type { ConfigLimits } from "./rules/limits.js";
import { hasDevice, readDeviceConfig } from "./rules/device.js";
import { readLogging } from "./rules/logging.js";
import type { CmapSnapshot } from "./rules/cmap.js";
import { checkCluster } from "./rules/startup/cluster.js";
import type { Platform } from "./rules/startup/proxmox.js";
import { type Located, refusalAt } from "./text/lines.js";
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

/** What the node daemon would object to. An error that it runs with has `failsCheck`. */
export function deviceFindings(cmap: CmapSnapshot, limits: ConfigLimits): Finding[] {
  const addresses = standInAddresses(cmap);
  if (!hasDevice(cmap)) {
    const keys = new KeyReader(cmap);
    readNodes(keys, addresses);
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

/** The keys at which the rules find errors, for keys that come from no text. */
export function keysInError(
  cmap: CmapSnapshot,
  limits: ConfigLimits,
  platform: Platform,
): Set<string> {
  const keys = new KeyReader(cmap);
  checkCluster(keys, platform);
  const found = [...deviceFindings(cmap, limits), ...keys.findings];
  return new Set(found.filter(({ severity }) => severity === "error").map(({ key }) => key));
}

/** A missing key is reported at the nearest block that should hold it. */
function lineOf(key: string, lines: ReadonlyMap<string, number>): number {
  const line = lines.get(key);
  if (line !== undefined || !key.includes(".")) return line ?? 1;
  return lineOf(key.slice(0, key.lastIndexOf(".")), lines);
}

export function checkConf(
  bytes: Buffer,
  limits: ConfigLimits,
  platform: Platform = "unknown",
): Checked {
  const { cmap, lines, findings: ofText } = parseConf(bytes);
  if (cmap === undefined) return { cmap, findings: ofText };
  if (cmap.size === 0 && ofText.length === 0) {
    const message = "The file is empty, or sets no key. Copy it from another node, or restore it.";
    return { cmap, findings: [refusalAt(1, "", message)] };
  }
  const keys = new KeyReader(cmap);
  checkCluster(keys, platform);
  const locate = (finding: Finding): Located => ({ ...finding, line: lineOf(finding.key, lines) });
  const found = [
    ...deviceFindings(cmap, limits).map(locate),
    ...ofText,
    ...keys.findings.map(locate),
  ];

  return { cmap, findings: oneForEachPlace(found).sort((a, b) => a.line - b.line) };
}

/** Several rules may object to one value. The first error says it best, and any may stop corosync. */
function oneForEachPlace(found: readonly Located[]): Located[] {
  const placeOf = ({ line, key }: Located): string => `${line} ${key}`;
  const errors = new Map<string, Located>();
  for (const error of found.filter(({ severity }) => severity === "error")) {
    const first = errors.get(placeOf(error)) ?? error;
    const stopsCorosync =
      first.stopsCorosync === "read" ? "read" : (error.stopsCorosync ?? first.stopsCorosync);
    errors.set(placeOf(error), stopsCorosync ? { ...first, stopsCorosync } : first);
  }
  return [...errors.values(), ...found.filter((it) => !errors.has(placeOf(it)))];
}

export function formatFinding(file: string, finding: Located): string {
  const { line, severity, key, message, stopsCorosync } = finding;
  const tag = stopsCorosync ? " [stops corosync]" : "";
  return escapeControls(
    `${file}:${line}: ${severity}: ${key === "" ? "" : `${key}: `}${message}${tag}`,
  );
}
