import type { Algorithm, Choice, Contest, Contender, Voter } from "./algorithm.js";
import { byLastVote, byTieBreaker, rank, scoreOf } from "./ranking.js";

function rankVoters(contest: Contest, votersOf: (of: Contender) => readonly Voter[]): Choice {
  return rank(
    contest.sides.filter((side) => votersOf(side).length > 0),
    [
      ["score", (side) => scoreOf(votersOf(side))],
      ["connected", (side) => votersOf(side).length],
      byLastVote,
      ...byTieBreaker(contest.tieBreaker, (side) => votersOf(side).map((v) => v.nodeId)),
    ],
  );
}

/** Last man standing: the best side wins, however small it is. */
export const lms: Algorithm = {
  choose(contest) {
    const open = rankVoters(contest, ({ voters }) => voters);
    if (!contest.sides.some(({ holdsVote }) => holdsVote)) return open;
    // Services run where the vote is, so nodes that have just arrived do not count against it.
    const guarded = rankVoters(contest, ({ voters, holdsVote }) =>
      holdsVote ? voters : voters.filter(({ newcomer }) => !newcomer),
    );
    return guarded.winners[0] === open.winners[0] ? open : { ...guarded, rule: "newcomer" };
  },

  needsNoVote: (size, listedCount) => size >= listedCount,
  answersInline: ["membership", "quorum", "askForVote"],
  stockKeepsVote: true,
  // A node that keeps the vote never gives up on a silent arbitrator, so it closes only to exit.
  stockLetsGoAtClose: true,
};
