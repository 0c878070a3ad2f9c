import type { Algorithm } from "./algorithm.js";
import { byConnected, byLastVote, byScore, byTieBreaker, rank } from "./ranking.js";

/** Fifty-fifty split: the vote goes to a majority, or to the better of two exact halves. */
export const ffsplit: Algorithm = {
  choose({ sides, configured, tieBreaker, keepActive }) {
    const half = configured.length / 2;
    const majority = sides.find(({ members }) => members.length > half);
    if (majority) return { winners: [majority], rule: "majority" };
    const halves = sides.filter(({ members }) => members.length === half);
    if (halves.length === 0) return { winners: [], rule: "minority" };
    return rank(halves, [
      byScore,
      byConnected,
      ...(keepActive ? [byLastVote] : []),
      ...byTieBreaker(tieBreaker, ({ members }) => members),
    ]);
  },

  checkList(list, nodeIds, ownId) {
    if (list === "quorum" || nodeIds.includes(ownId)) return undefined;
    return list === "membership" ? "invalidMembershipList" : "invalidConfigList";
  },

  countsListedNodes: true,
  answersInline: [],
  stockKeepsVote: false,
};
