/** What the benchmarks on real corosync share. */
import type { Command } from "commander";
import { LAB_NEEDS } from "../test/lab/index.js";
import { remediesFor } from "../test/support/remedies.js";

/** Corosync's default token of 3 s, in proportion to the default timeout. */
const TOKEN_TIMEOUTS = 0.3;
const TOKEN_MS_MIN = 1000;

export function tokenMsFor(timeoutMs: number): number {
  return Math.max(Math.round(TOKEN_TIMEOUTS * timeoutMs), TOKEN_MS_MIN);
}

/** Ends the program with the remedy if this machine cannot run a lab. */
export function requireLab(
  program: Command,
  needs: Parameters<typeof remediesFor>[0] = LAB_NEEDS,
): void {
  const remedy = remediesFor(needs).join(" and ");
  if (remedy !== "") program.error(`This needs real corosync in namespaces: ${remedy}.`);
}

/** Does the work for every item in order, for at most `count` at once. */
export async function inParallel<Item>(
  items: readonly Item[],
  count: number,
  work: (item: Item) => Promise<void>,
): Promise<void> {
  const queue = items.values();
  const drain = async (): Promise<void> => {
    for (const item of queue) await work(item);
  };
  await Promise.all(Array.from({ length: count }, drain));
}
