import type { AlgorithmName } from "../../protocol/values.js";
import { majorityOf } from "../../pure/majority.js";
import { UINT32_MAX } from "../../pure/setting-table.js";
import type { KeyReader } from "./key-reader.js";
import type { ListedNode } from "./nodes.js";

export const VOTES_KEY = "quorum.device.votes";

/**
 * The rules about votes: corosync's own for any device, then the algorithm's. A reload can break
 * corosync's and leave the device at work, so it is corosync that enforces them.
 */
export function checkVotes(
  keys: KeyReader,
  nodes: readonly ListedNode[],
  algorithm: AlgorithmName | undefined,
  waitForAll: boolean,
): void {
  const nodeVotes = nodes.reduce((sum, node) => sum + node.votes, 0);
  keys.tolerating(() => checkRivalOptions(keys, nodeVotes, waitForAll));

  const votes = keys.integer(VOTES_KEY, 0, UINT32_MAX);
  const expectedVotes =
    keys.tolerating(() => keys.integer("quorum.expected_votes", 0, UINT32_MAX)) ?? 0;
  if (algorithm === "ffsplit") checkFfsplit(keys, nodes, votes, expectedVotes);
  if (keys.refused(VOTES_KEY) || nodes.length === 0) return;

  if (votes === undefined && (expectedVotes > 0 || nodeVotes !== nodes.length)) {
    const cause = expectedVotes > 0 ? "quorum.expected_votes is set" : "nodes have unequal votes";
    stopsStart(
      keys,
      VOTES_KEY,
      `Corosync cannot work out the device's votes when ${cause}. Set votes in the device block.`,
    );
  } else if (votes !== undefined && votes > 0 && expectedVotes > 0 && expectedVotes < votes + 2) {
    stopsStart(
      keys,
      "quorum.expected_votes",
      `Corosync needs at least 2 more than the device's ${votes}. Remove expected_votes, or ` +
        `set it to ${Math.max(nodeVotes, 2) + votes}.`,
    );
  }
  if (algorithm === "lms" || algorithm === "2nodelms") {
    checkLastManStanding(keys, algorithm, nodes, nodeVotes, votes);
  }
  if (algorithm === "lms" && waitForAll) {
    const consequence = waitsFromColdStart(keys)
      ? "With lms, a quorate node that loses the arbitrator then keeps its vote, so the other " +
        "side cannot take over when that node fails. Remove wait_for_all unless you want that."
      : "With lms and votes in the device block, a node that starts alone does not wait. So a " +
        "castvote node does not keep its vote without the arbitrator, and beside a stock node, " +
        "which does, BOTH SIDES can be quorate. Remove wait_for_all, or set " +
        `quorum.expected_votes to ${nodeVotes + (votes ?? 0)}.`;
    keys.warn("quorum.wait_for_all", consequence);
  }
}

/** Corosync has no such rule for a device without a model, which it ignores. */
function stopsStart(keys: KeyReader, key: string, message: string): void {
  if (!keys.cmap.get("quorum.device.model")) return keys.tolerate(key, message);
  keys.tolerating(() => keys.refuse(key, message, "start"));
}

/** Corosync adds the device's votes to those it expects only if it worked them out itself. */
export function waitsFromColdStart({ cmap }: KeyReader): boolean {
  return !cmap.has(VOTES_KEY) || Number(cmap.get("quorum.expected_votes")) > 0;
}

function checkRivalOptions(keys: KeyReader, nodeVotes: number, waitForAll: boolean): void {
  for (const option of ["two_node", "last_man_standing", "allow_downscale", "auto_tie_breaker"]) {
    const key = `quorum.${option}`;
    if (!keys.flag(key)) continue;
    if (option === "auto_tie_breaker" && nodeVotes % 2 === 1 && !waitForAll) {
      keys.warn(
        key,
        "Corosync switches this off for an odd number of votes, and with an even number will " +
          "not start with it beside a quorum device. Remove auto_tie_breaker.",
      );
    } else {
      stopsStart(
        keys,
        key,
        `Corosync will not start with this beside a quorum device. Remove ${option}.`,
      );
    }
  }
}

/**
 * ffsplit counts nodes, and corosync votes. Whether up to half of the nodes could be quorate by
 * their own votes while this node's side is quorate with the device's.
 */
function canOutvoteWinner(
  { cmap }: KeyReader,
  nodes: readonly ListedNode[],
  expectedVotes: number,
): boolean {
  const sum = (some: readonly ListedNode[]): number =>
    some.reduce((all, { votes }) => all + votes, 0);
  const quorum = majorityOf(expectedVotes || sum(nodes));
  const ownBlock = `nodelist.node.${cmap.get("nodelist.local_node_pos")}`;
  const rivals = nodes
    .filter(({ block }) => block !== ownBlock)
    .sort((a, b) => b.votes - a.votes)
    .slice(0, Math.floor(nodes.length / 2));
  return sum(rivals) >= quorum && sum(nodes) + 1 >= 2 * quorum;
}

function checkFfsplit(
  keys: KeyReader,
  nodes: readonly ListedNode[],
  votes: number | undefined,
  expectedVotes: number,
): void {
  if (votes !== 1 && !keys.refused(VOTES_KEY)) {
    keys.error(
      VOTES_KEY,
      `ffsplit needs the device to have exactly one vote, and votes is ${votes ?? "not set"}. ` +
        'Put "votes: 1" in the device block.',
    );
  }
  const isUnsafe = canOutvoteWinner(keys, nodes, expectedVotes);
  for (const node of nodes) {
    if (node.votes === 1 || node.nodeId === undefined) continue;
    const key = `${node.block}.quorum_votes`;
    const fault = `ffsplit needs every node to have exactly one vote, and this one has ${node.votes}`;
    if (isUnsafe)
      keys.error(key, `${fault}, so both sides of a split could be quorate. Remove quorum_votes.`);
    else keys.tolerate(key, `${fault}. Remove quorum_votes.`);
  }
  if (nodes.length % 2 === 1) {
    keys.warn(
      "quorum.device.net.algorithm",
      `ffsplit settles even splits, which an odd number of nodes (${nodes.length}) cannot have. ` +
        "Use lms, or add a node.",
    );
  }
}

function checkLastManStanding(
  keys: KeyReader,
  algorithm: "lms" | "2nodelms",
  nodes: readonly ListedNode[],
  nodeVotes: number,
  votes: number | undefined,
): void {
  const reported = nodes.filter((node) => node.nodeId !== undefined).length;
  if (algorithm === "2nodelms" && reported !== 2) {
    keys.error(
      "quorum.device.net.algorithm",
      `2nodelms needs exactly 2 nodes, and the nodelist has ${reported}. Use lms.`,
    );
    return;
  }
  const wanted = nodeVotes - 1;
  if (votes === undefined || votes === wanted) return;
  const effect =
    votes < wanted
      ? "a last node may stay inquorate even with the device's votes"
      : "the whole cluster loses quorum whenever the arbitrator is away";
  keys.tolerate(
    VOTES_KEY,
    `${algorithm} needs one vote less than the nodes have together. With ${votes}, ${effect}. ` +
      `Set votes to ${wanted}, which is the default when every node has one vote.`,
  );
}
