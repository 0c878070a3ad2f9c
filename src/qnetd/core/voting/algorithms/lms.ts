import type { Algorithm, Choice, Contest, Partition, Voter } from "./algorithm.js";
import { byLastVote, byTieBreaker, rank, scoreOf } from "./ranking.js";

function rankVoters(contest: Contest, votersOf: (of: Partition) => readonly Voter[]): Choice {
  return rank(
    contest.partitions.filter((partition) => votersOf(partition).length > 0),
    [
      ["score", (partition) => scoreOf(votersOf(partition))],
      ["connected", (partition) => votersOf(partition).length],
      byLastVote,
      ...byTieBreaker(contest.tieBreaker, (partition) => votersOf(partition).map((v) => v.nodeId)),
    ],
  );
}

/** Last man standing: the best partition wins, however small it is. */
export const lms: Algorithm = {
  choose(contest) {
    const open = rankVoters(contest, ({ voters }) => voters);
    if (!contest.partitions.some(({ holdsVote }) => holdsVote)) return open;
    // Services run where the vote is, so nodes that have just arrived do not count against it.
    const guarded = rankVoters(contest, ({ voters, holdsVote }) =>
      holdsVote ? voters : voters.filter(({ newcomer }) => !newcomer),
    );
    return guarded.winners[0] === open.winners[0] ? open : { ...guarded, rule: "newcomer" };
  },

  answersInline: ["membership", "quorum", "askForVote"],
  stockKeepsVote: true,
};
