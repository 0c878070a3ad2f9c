/** The replies that carry a vote, each with the vote that stock would put in it. */
import type { Message } from "../../../protocol/messages.js";
import type { Vote } from "../../../protocol/values.js";
import type { Asked } from "../agenda.js";
import type { Cluster } from "../clusters/cluster.js";
import type { Outbox } from "../outbox.js";
import { ALGORITHM_BY_NAME } from "../voting/algorithms/index.js";
import type { Decision } from "../voting/decision.js";
import { explainVerdict, winnerFor } from "../voting/explain.js";

export function reply(cluster: Cluster, asked: Asked, nowMs: number, out: Outbox): void {
  out.send(asked.member.who.id, replyTo(asked, cluster, nowMs));
}

function replyTo(asked: Asked, { decision, members, names }: Cluster, nowMs: number): Message {
  const { member, seq, question } = asked;
  const { ringId, verdict, heuristics } = member;
  if (question === "leaseEcho") {
    const reason = verdict === "ack" ? undefined : explainVerdict(verdict, decision, nowMs, names);
    const peerAbsent = members.size < (member.membership?.ids.length ?? 0) || undefined;
    const vote = verdict ?? "waitForReply";
    const winner = winnerFor(member, decision);
    return { type: "leaseEchoReply", seq, vote, ringId, reason, peerAbsent, winner };
  }
  const vote = member.sending(voteFor(asked, decision));
  switch (question) {
    case "askForVote":
      return { type: "askForVoteReply", seq, vote, ringId };
    case "heuristicsChange":
      return { type: "heuristicsChangeReply", seq, vote, ringId, heuristics };
    default:
      return { type: "nodeListReply", seq, listType: question, ringId, vote };
  }
}

function voteFor({ member, question, inline }: Asked, { state, obstacles }: Decision): Vote {
  if (inline) return member.verdict ?? "waitForReply";
  const { answersInline } = ALGORITHM_BY_NAME[member.who.algorithm];
  if (answersInline.length > 0 || question === "quorum") return "noChange";
  if (question === "initialConfig" || !member.config || !member.membership) {
    return member.verdict ? "noChange" : "askLater";
  }
  const onItsWay = state !== "unsettled" && obstacles.every(({ kind }) => kind === "nack");
  return member.verdict || onItsWay ? "noChange" : "waitForReply";
}
