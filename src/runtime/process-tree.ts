import { readdirSync, readFileSync } from "node:fs";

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

function childrenOf(pid: number): number[] {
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

function trySignal(target: number, signal: NodeJS.Signals): boolean {
  try {
    return process.kill(target, signal);
  } catch {
    // Already gone, or no longer ours to signal.
    return false;
  }
}
