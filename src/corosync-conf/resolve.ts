import { lookup } from "node:dns/promises";
import type { CmapSnapshot } from "./rules/cmap.js";
import { namesToResolve } from "./rules/nodes.js";

const LOOKUP_MS_MAX = 10_000;

async function lookUpIPv4(name: string): Promise<string> {
  return (await lookup(name, { family: 4 })).address;
}

/**
 * The `addresses` for `readDeviceConfig`. Corosync writes the ids that it derives back to cmap,
 * so there is seldom anything to look up. Never rejects: a name that fails is left out, and
 * `readDeviceConfig` reports it.
 */
export async function resolveNodeAddresses(
  cmap: CmapSnapshot,
  lookUp: (name: string) => Promise<string> = lookUpIPv4,
): Promise<ReadonlyMap<string, string>> {
  const found = new Map<string, string>();
  const names = namesToResolve(cmap);
  if (names.length === 0) return found;
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([
    Promise.allSettled(names.map(async (name) => found.set(name, await lookUp(name)))),
    new Promise((resolve) => (timer = setTimeout(resolve, LOOKUP_MS_MAX))),
  ]);
  clearTimeout(timer);
  // A copy, so that a late answer cannot change what the caller holds.
  return new Map(found);
}
