import { isDeepStrictEqual } from "node:util";
import type { DeviceConfig } from "../../corosync-conf/rules/device-config.js";

/** Nodes reload one by one, and must never differ in these while any of them has the vote. */
const SHARED_KEYS = {
  clusterName: "totem.cluster_name",
  host: "quorum.device.net.host",
  port: "quorum.device.net.port",
  furtherHosts: "quorum.device.net.host_NAME",
  tls: "quorum.device.net.tls",
  algorithm: "quorum.device.net.algorithm",
  tieBreaker: "quorum.device.net.tie_breaker",
  forceIpVersion: "quorum.device.net.force_ip_version",
} as const satisfies Partial<Record<keyof DeviceConfig, string>>;
const SHARED_FIELDS = Object.keys(SHARED_KEYS) as (keyof typeof SHARED_KEYS)[];

/** What a reload has brought that waits for a changeover, or a restart. */
export interface Pending {
  readonly config: DeviceConfig;
  readonly keys: readonly string[];
}

export function sharedSettingsOf(config: DeviceConfig): string {
  return JSON.stringify(SHARED_FIELDS.map((field) => config[field]));
}

/** What a running daemon takes from a reload at once, and what has to wait. */
export function applyReload(
  running: DeviceConfig,
  loaded: DeviceConfig,
): { config: DeviceConfig; pending: Pending | undefined } {
  // Corosync reads wait_for_all only when it starts.
  const { waitForAll, keepsVote } = running;
  let config: DeviceConfig = { ...loaded, waitForAll, keepsVote };
  const keys: string[] = [];
  for (const field of SHARED_FIELDS) {
    if (!isDeepStrictEqual(running[field], loaded[field])) keys.push(SHARED_KEYS[field]);
    config = { ...config, [field]: running[field] };
  }
  const keeps = loaded.algorithm === running.algorithm ? keepsVote : waitForAll && loaded.keepsVote;
  const wanted = { ...loaded, waitForAll, keepsVote: keeps };
  return { config, pending: keys.length > 0 ? { config: wanted, keys } : undefined };
}
