import { isDeepStrictEqual } from "node:util";
import type { DeviceConfig } from "../../corosync-conf/rules/device-config.js";

/** Nodes reload one by one, and must never differ in these while any of them has the vote. */
const KEYS_NEEDING_RESTART = {
  clusterName: "totem.cluster_name",
  host: "quorum.device.net.host",
  port: "quorum.device.net.port",
  furtherHosts: "quorum.device.net.host_NAME",
  tls: "quorum.device.net.tls",
  algorithm: "quorum.device.net.algorithm",
  tieBreaker: "quorum.device.net.tie_breaker",
  forceIpVersion: "quorum.device.net.force_ip_version",
} as const satisfies Partial<Record<keyof DeviceConfig, string>>;

/** What a running daemon takes from a reload, and the changed keys that it cannot take. */
export function applyReload(
  running: DeviceConfig,
  loaded: DeviceConfig,
): { config: DeviceConfig; needRestart: string[] } {
  // Corosync reads wait_for_all only when it starts.
  let config: DeviceConfig = {
    ...loaded,
    waitForAll: running.waitForAll,
    keepsVote: running.keepsVote,
  };
  const needRestart: string[] = [];
  for (const [name, key] of Object.entries(KEYS_NEEDING_RESTART)) {
    const field = name as keyof typeof KEYS_NEEDING_RESTART;
    if (!isDeepStrictEqual(running[field], loaded[field])) needRestart.push(key);
    config = { ...config, [field]: running[field] };
  }
  return { config, needRestart };
}
