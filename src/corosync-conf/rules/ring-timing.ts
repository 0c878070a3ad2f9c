import { defaultRingTiming, type RingTiming } from "../../pure/ring-timing.js";
import { UINT32_MAX } from "../../pure/setting-table.js";
import type { CmapSnapshot } from "./cmap.js";
import { parseInteger } from "./key-reader.js";

/** Corosync publishes the values in use here, with what it adds for each node beyond two. */
export const RUNNING_TOKEN_KEY = "runtime.config.totem.token";
export const RUNNING_CONSENSUS_KEY = "runtime.config.totem.consensus";

export function readRingTiming(cmap: CmapSnapshot): RingTiming {
  const read = (key: string): number | undefined =>
    parseInteger(cmap.get(key) ?? "", 0, UINT32_MAX);
  const tokenMs = read(RUNNING_TOKEN_KEY);
  const consensusMs = read(RUNNING_CONSENSUS_KEY);
  // Only the corosync in memory lacks them.
  if (tokenMs === undefined || consensusMs === undefined) return defaultRingTiming(2);
  return { tokenMs, consensusMs };
}
