/** What an algorithm means for a cluster, in words. */
import { usualCount } from "../../protocol/usual-count.js";
import { counted } from "../../pure/words.js";
import { type Algorithm, suitedAlgorithm } from "./conf-change.js";

const REASONS = {
  ffsplit: "an even number of nodes can split into equal halves, and one further vote settles that",
  lms: "an odd number of nodes gains nothing from one further vote, and lms lets the last node carry on",
  "2nodelms": "it suits a pair",
} as const;

export function algorithmReason(
  algorithm: Algorithm,
  nodeCount: number,
  wasAskedFor: boolean,
): string {
  const suited = suitedAlgorithm(nodeCount);
  if (algorithm === suited) return `The algorithm is ${algorithm}, because ${REASONS[algorithm]}.`;
  if (wasAskedFor) return `The algorithm is ${algorithm}, as you asked.`;
  return (
    `The algorithm stays ${algorithm}, as the cluster has it. For ${nodeCount} nodes we would pick ` +
    `${suited}, because ${REASONS[suited]}. To change it, run this again with --algorithm ${suited}.`
  );
}

/** With the arbitrator. Every node has one vote. */
export function survivalWith(algorithm: Algorithm, nodeCount: number): string {
  const { deviceVotes, quorum: needed } = usualCount(algorithm, nodeCount);
  const [withVote, without] = [nodeCount - needed + deviceVotes, nodeCount - needed];
  const nodes = withVote === 1 ? "any one node" : `any ${withVote} of its ${nodeCount} nodes`;
  const alone =
    without === 0 ? "as long as every node is up" : `together with ${counted(without, "node")}`;
  return (
    `It survives the loss of ${nodes}, and a split in two leaves one side running. ` +
    `It survives the loss of the arbitrator ${alone}.`
  );
}

export function survivalWithout(nodeCount: number, hasTwoNode: boolean): string {
  if (hasTwoNode && nodeCount === 2) {
    return "With two_node, both nodes stay quorate in a split, so only fencing keeps them apart.";
  }
  const spare = Math.ceil(nodeCount / 2) - 1;
  return spare > 0
    ? `It survives the loss of ${counted(spare, "node")}.`
    : "It loses quorum if any node fails.";
}
