/** The demo is judged by what corosync says, never by what the daemons claim. */
import type { MemoryNode } from "../qdevice/corosync/memory-node.js";

/** A node in a membership change does not count: its services are paused. */
export function isSplitBrain(nodes: readonly MemoryNode[]): boolean {
  const working = nodes.filter(({ quorate, changing }) => quorate && !changing);
  return new Set(working.map(({ ring }) => ring)).size > 1;
}

/** Whether the winners are quorate and count the vote, and no other node does either. */
export function hasOutcome(nodes: readonly MemoryNode[], winners: readonly number[]): boolean {
  return nodes.every(({ nodeId, changing, quorate, countsVote }) => {
    const wins = winners.includes(nodeId);
    return !changing && quorate === wins && countsVote === wins;
  });
}
