import { setMaxListeners } from "node:events";
import { LOOKUP_MS_MAX, lookUp, type LookupOptions } from "../runtime/lookup.js";
import type { CmapSnapshot } from "./rules/cmap.js";
import { namesToResolve } from "./rules/nodes.js";

/** Each is a process. Stock does one at a time. */
const LOOKUPS_AT_ONCE_MAX = 16;

export type LookUpNode = (name: string, limits: LookupOptions) => Promise<string>;

async function lookUpIPv4(name: string, limits: LookupOptions): Promise<string> {
  return (await lookUp(name, { ...limits, family: 4 }))[0];
}

/**
 * The `addresses` for `readDeviceConfig`. Corosync writes the ids that it derives back to cmap,
 * so there is seldom anything to look up. `waitMs` limits them all together. Never rejects: a
 * name that fails is left out, and `readDeviceConfig` reports it.
 */
export async function resolveNodeAddresses(
  cmap: CmapSnapshot,
  lookUpNode: LookUpNode = lookUpIPv4,
  { waitMs = LOOKUP_MS_MAX, signal }: LookupOptions = {},
): Promise<ReadonlyMap<string, string>> {
  const found = new Map<string, string>();
  const names = namesToResolve(cmap).values();
  if (signal) setMaxListeners(2 * LOOKUPS_AT_ONCE_MAX, signal);
  const deadlineMs = performance.now() + waitMs;
  const work = async (): Promise<void> => {
    for (const name of names) {
      const leftMs = Math.ceil(deadlineMs - performance.now());
      if (leftMs <= 0 || signal?.aborted) return;
      const address = await lookUpNode(name, { waitMs: leftMs, signal }).catch(() => undefined);
      if (address !== undefined) found.set(name, address);
    }
  };
  await Promise.all(Array.from({ length: LOOKUPS_AT_ONCE_MAX }, work));
  return found;
}
