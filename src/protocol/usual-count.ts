import type { AlgorithmName } from "./values.js";

/** The count for a cluster in which every node has one vote, and the device its usual number. */
export function usualCount(
  algorithm: AlgorithmName,
  nodeCount: number,
): { readonly quorum: number; readonly deviceVotes: number } {
  const deviceVotes = algorithm === "ffsplit" ? 1 : nodeCount - 1;
  return { deviceVotes, quorum: Math.floor((nodeCount + deviceVotes) / 2) + 1 };
}
