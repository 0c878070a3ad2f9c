import type { NodeNames } from "../../../pure/node-names.js";
import { capitalized, nodesInWords, secondsInWords } from "../../../pure/words.js";
import type { TieBreaker } from "../../../protocol/values.js";
import type { Choice, Contest, Contender } from "./algorithms/algorithm.js";
import { scoreOf } from "./algorithms/ranking.js";
import type { Decision, Obstacle } from "./decision.js";
import type { Member, Verdict } from "./member.js";

const RIVALS_NAMED_MAX = 4;

function describeScore({ members, voters }: Contender, names: NodeNames): string {
  const count = (result: string): number => voters.filter((v) => v.heuristics === result).length;
  const awayCount = voters.filter(({ away }) => away).length;
  const parts = [`${voters.length - awayCount} connected`];
  if (awayCount > 0) parts.push(`${awayCount} out of touch but still counted`);
  if (count("pass") > 0) parts.push(`${count("pass")} passing heuristics`);
  if (count("fail") > 0) parts.push(`${count("fail")} failing heuristics`);
  return `${nodesInWords(members, names)}: score ${scoreOf(voters)} (${parts.join(", ")})`;
}

function preferenceOf(tieBreaker: TieBreaker): string {
  return tieBreaker.mode === "nodeId"
    ? `node ${tieBreaker.nodeId}`
    : `the ${tieBreaker.mode} node id`;
}

function groundsOf({ rule, winners }: Choice, { sides, tieBreaker }: Contest): string {
  const ofConfigured = `of the ${(winners[0] ?? sides[0])?.listedCount} configured nodes`;
  switch (rule) {
    case "majority":
      return `that side has ${winners[0]?.members.length} ${ofConfigured}`;
    case "minority":
      return `no connected side has half ${ofConfigured}. Bring more nodes back, or repair the link between them`;
    case "lone":
      return "no other side that could win is connected";
    case "newcomer":
      return "that side is working, and nodes that have just connected do not displace it";
    case "score":
      return "that side has the highest score";
    case "connected":
      return "the scores are equal, and that side has the most connected nodes";
    case "keepActive":
      return "the sides are equal, and that one had the vote last";
    case "tieBreaker":
      return `the sides are equal, and the tie-breaker prefers ${preferenceOf(tieBreaker)}`;
    case "lowestFallback":
      return `the sides are equal and none has the tie-breaker, ${preferenceOf(tieBreaker)}, so the lowest node id wins`;
    case "test":
      return "the test algorithm gives it to every side, which is unsafe outside development";
  }
}

/** Why an algorithm chose as it did, with the scores when there was a rival. */
export function explainChoice(choice: Choice, contest: Contest, names: NodeNames): string {
  const grounds = `${groundsOf(choice, contest)}.`;
  if (contest.sides.length === 1) return grounds;
  const best = [...contest.sides].sort((a, b) => scoreOf(b.voters) - scoreOf(a.voters));
  const scores = best.slice(0, RIVALS_NAMED_MAX).map((side) => describeScore(side, names));
  return `${grounds} ${capitalized(scores.join("; "))}.`;
}

export function explainKeptVote(keepers: readonly number[], names: NodeNames): string {
  return (
    `${nodesInWords(keepers, names)} had it when contact was lost and may be keeping it, which lms ` +
    "allows. Restore that contact or the cluster's link. If that side is down for certain, " +
    "restart corosync on the other."
  );
}

export const REMOVED =
  "the connected nodes have been removed from the node list. Stop corosync on them, or list them " +
  "again on every node and reload. If the other nodes are down for certain, list them again and " +
  "restart qnetd.";

export function explainOtherList(quorate: readonly number[], names: NodeNames): string {
  return (
    `by the node list of ${nodesInWords(quorate, names)}, which is not that of the connected nodes, that ` +
    "side is quorate without it. Give every node the same corosync.conf, or stop corosync where " +
    "it was removed. If that side is down for certain, restart qnetd."
  );
}

/** A sentence to add to the grounds, or nothing. */
export function explainDifferentLists(
  [first, ...others]: readonly Member[],
  names: NodeNames,
): string {
  const other = others.find(({ config }) => config?.key !== first?.config?.key);
  if (first === undefined || other === undefined) return "";
  const nodes = nodesInWords(
    [first.who.nodeId, other.who.nodeId].sort((a, b) => a - b),
    names,
  );
  return (
    ` ${capitalized(nodes)} have different node lists. If this lasts, give every node the same ` +
    "corosync.conf and reload it, or stop corosync where it was removed."
  );
}

function explainObstacles(obstacles: readonly Obstacle[], nowMs: number, names: NodeNames): string {
  const clauses: string[] = [];
  for (const kind of ["nack", "hold", "restart"] as const) {
    const ofKind = obstacles.filter((obstacle) => obstacle.kind === kind);
    if (ofKind.length === 0) continue;
    const nodes = nodesInWords(
      ofKind.map(({ nodeId }) => nodeId),
      names,
    );
    const left = secondsInWords(Math.max(...ofKind.map(({ untilMs }) => untilMs)) - nowMs);
    clauses.push(
      {
        nack: `for ${nodes} to give it up`,
        hold: `${left} for ${nodes}, which is not connected and may still be counting it`,
        restart: `${left} for ${nodes}, which may have got it before this arbitrator started`,
      }[kind],
    );
  }
  return `Waiting ${clauses.join(", and ")}.`;
}

/** A decision in plain words, with any wait counted from `nowMs`. */
export function explainDecision(decision: Decision, nowMs: number, names: NodeNames): string {
  const { state, winner, grounds, obstacles } = decision;
  const side = nodesInWords(winner, names);
  switch (state) {
    case "unsettled":
      return `No new decision: ${grounds}.`;
    case "withheld":
      return `No side gets the vote: ${grounds}`;
    case "waiting":
      return `The vote will go to ${side}: ${grounds} ${explainObstacles(obstacles, nowMs, names)}`;
    case "granted":
      return `The vote goes to ${side}: ${grounds}`;
  }
}

/** Whom to name to a refused node, so that it can say who has the vote. */
export function winnerFor(
  { verdict, who }: Member,
  { winner }: Decision,
): readonly number[] | undefined {
  return verdict === "nack" && who.lease?.readsWinner && winner.length > 0 ? winner : undefined;
}

/** A decision as it bears on a node that has `verdict`. */
export function explainVerdict(
  verdict: Verdict | undefined,
  decision: Decision,
  nowMs: number,
  names: NodeNames,
): string {
  return verdict === "ack" && decision.state === "unsettled"
    ? "The vote stays where it was while the other nodes report."
    : explainDecision(decision, nowMs, names);
}
