/** A mistake in a reload costs only its own setting. Above all, the node list is still followed. */
import type { DeviceConfig } from "./device-config.js";
import type { Finding } from "./key-reader.js";

const NET = String.raw`^quorum\.device\.net\.`;

/** The keys whose errors spoil each field. Other fields can always be read. */
const SOURCES = {
  clusterName: /^totem\.cluster_name$/,
  nodes: /^nodelist$|\.nodeid$/,
  nodeNames: /^nodelist$|\.nodeid$/,
  nodeHosts: /^nodelist$|\.nodeid$/,
  timeoutMs: /^quorum\.device\.timeout$/,
  heartbeatMs: /^quorum\.device\.timeout$/,
  heuristics: /^quorum\.device\.(heuristics\.|timeout$)/,
  host: RegExp(`${NET}host$`),
  port: RegExp(`${NET}port$`),
  furtherHosts: RegExp(`${NET}port$`),
  tls: RegExp(`${NET}tls$`),
  algorithm: RegExp(`${NET}algorithm$`),
  tieBreaker: RegExp(`${NET}tie_breaker$`),
  keepActive: RegExp(`${NET}keep_active_partition_tie_breaker$`),
  connectTimeoutMs: RegExp(`${NET}connect_timeout$`),
  forceIpVersion: RegExp(`${NET}force_ip_version$`),
} as const satisfies Partial<Record<keyof DeviceConfig, RegExp>>;

const OUTCOME = "The daemon carries on as before in this, but would not start with it.";

export function keepWhatIsWrong(
  running: DeviceConfig,
  loaded: DeviceConfig,
  findings: readonly Finding[],
): { config: DeviceConfig; findings: Finding[] } {
  const errors = findings.filter(({ severity }) => severity === "error");
  let config = loaded;
  for (const [name, source] of Object.entries(SOURCES)) {
    const field = name as keyof typeof SOURCES;
    if (errors.some(({ key }) => source.test(key))) config = { ...config, [field]: running[field] };
  }
  const explain = (finding: Finding): Finding =>
    errors.includes(finding) ? { ...finding, message: `${finding.message} ${OUTCOME}` } : finding;
  return { config, findings: findings.map(explain) };
}
