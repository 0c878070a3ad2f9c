/** Holds a file to the budget of Proxmox's watchdog. */
import type { RingTiming } from "../../../pure/ring-timing.js";
import type { CmapSnapshot } from "../cmap.js";
import { hasDevice, readSyncTimeoutMs, readTimeoutMs } from "../device.js";
import type { KeyReader } from "../key-reader.js";
import { LOWER_TOKEN, proxmoxPause } from "../watchdog.js";

/**
 * What is known of where a file will run. Only HA services arm the watchdog.
 * `judged`: the caller holds the running cluster to the budget itself.
 */
export type Platform = "proxmoxWithHa" | "proxmox" | "unknown" | "judged";

/** Proxmox writes the blocks in the order of their names, and always a version and votes. */
function looksLikeProxmox(cmap: CmapSnapshot): boolean {
  const blocks = new Set([...cmap.keys()].map((key) => key.replace(/\..*/, "")));
  return (
    [...blocks].join().endsWith("nodelist,quorum,totem") &&
    cmap.has("totem.config_version") &&
    cmap.has("nodelist.node.0.quorum_votes")
  );
}

/** The key that sets the longest wait for the vote. */
function longestWait(cmap: CmapSnapshot): { key: string; waitMs: number; parts?: string } {
  if (!hasDevice(cmap)) return { key: "totem.token", waitMs: 0, parts: "token and consensus" };
  const waitMs = readSyncTimeoutMs(cmap);
  // The arbitrator may wait this long for the other side's vote to run out.
  const handoverMs = 2 * readTimeoutMs(cmap);
  if (waitMs >= handoverMs) return { key: "quorum.device.sync_timeout", waitMs };
  const parts = "token, consensus and twice timeout";
  return { key: "quorum.device.timeout", waitMs: handoverMs, parts };
}

export function checkProxmox(keys: KeyReader, timing: RingTiming, platform: Platform): void {
  if (platform === "judged" || (platform === "unknown" && !looksLikeProxmox(keys.cmap))) return;
  const { key, waitMs, parts } = longestWait(keys.cmap);
  const pause = proxmoxPause(timing, waitMs, parts);
  if (pause === undefined) return;
  const { problem, timeoutMs } = pause;
  const [place, remedy] =
    timeoutMs === undefined
      ? ["totem.token", LOWER_TOKEN]
      : [key, `Set timeout to ${timeoutMs} and sync_timeout to ${3 * timeoutMs}, or less`];
  const lead = platform === "unknown" ? "This file is laid out as Proxmox VE writes it. " : "";
  keys[platform === "proxmoxWithHa" ? "error" : "warn"](place, `${lead}${problem} ${remedy}.`);
}
