import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

/** From SIGTERM to SIGKILL: enough for a script to remove its lock file. */
export const GRACE_MS = 500;
const GRACE_STEP_MS = 20;
/** Bounds the walk, which blocks. The process group catches what lies beyond. */
const DESCENDANTS_MAX = 512;

/** A process and its descendants, including those that left its group, as `timeout` does. */
export function processTree(pid: number): number[] {
  const tree = [pid];
  for (const parent of tree) {
    if (tree.length > DESCENDANTS_MAX) break;
    tree.push(...childrenOf(parent).slice(0, DESCENDANTS_MAX));
  }
  return tree;
}

export function childrenOf(pid: number): number[] {
  try {
    return readdirSync(`/proc/${pid}/task`)
      .flatMap((task) => readFileSync(`/proc/${pid}/task/${task}/children`, "ascii").split(" "))
      .map(Number)
      .filter((child) => child > 1);
  } catch {
    // It has just ended, or this system does not list children.
    return [];
  }
}

/** Signals each process, and the group that it leads if there is one. */
export function signalAll(pids: Iterable<number>, signal: NodeJS.Signals): void {
  for (const pid of pids) {
    if (!trySignal(-pid, signal)) trySignal(pid, signal);
  }
}

/** Ends whatever this process has started and still runs, so that nothing outlives it. */
export async function endDescendants(): Promise<void> {
  const descendants = (): number[] => processTree(process.pid).slice(1);
  const doomed = descendants();
  signalAll(doomed, "SIGTERM");
  const deadlineMs = performance.now() + GRACE_MS;
  while (descendants().length > 0 && performance.now() < deadlineMs) await sleep(GRACE_STEP_MS);
  signalAll([...doomed, ...descendants()], "SIGKILL");
}

export function trySignal(target: number, signal: NodeJS.Signals): boolean {
  try {
    return process.kill(target, signal);
  } catch {
    // Already gone, or no longer ours to signal.
    return false;
  }
}
