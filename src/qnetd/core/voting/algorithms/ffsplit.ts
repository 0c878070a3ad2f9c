import type { Algorithm } from "./algorithm.js";
import { byConnected, byLastVote, byLowestId, byScore, byTieBreaker, rank } from "./ranking.js";

/** Fifty-fifty split: the vote goes to a majority, or to the better of two exact halves. */
export const ffsplit: Algorithm = {
  choose({ sides, tieBreaker, keepActive }) {
    // Only sides whose lists differ can each be a majority.
    const majorities = sides.filter(({ members, listedCount }) => 2 * members.length > listedCount);
    if (majorities.length > 0)
      return { ...rank(majorities, [byLastVote, byConnected, byLowestId]), rule: "majority" };
    const halves = sides.filter(({ members, listedCount }) => 2 * members.length === listedCount);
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

  needsNoVote: (size, listedCount) => 2 * size > listedCount + 1,
  answersInline: [],
  stockKeepsVote: false,
  stockLetsGoAtClose: true,
};
