/** Records what a node says once it has joined its cluster. Nothing here decides a vote. */
import type { Message, MessageType } from "../../../protocol/messages.js";
import { sameRing, type Heuristics } from "../../../protocol/values.js";
import { DECIDE, NOTHING, type Agenda } from "../agenda.js";
import type { Outbox } from "../outbox.js";
import { allowsHeartbeat, allowsLease, CLUSTER_NODES_MAX } from "../policy.js";
import type { Question } from "../voting/algorithms/algorithm.js";
import { ALGORITHM_BY_NAME } from "../voting/algorithms/index.js";
import { latestTerms } from "../voting/hold.js";
import { NodeList, type Member } from "../voting/member.js";
import type { Joined, Outcome, Step } from "./session.js";
import { termsOf } from "./terms.js";

type Handler = (joined: Joined, message: Message, step: Step) => Outcome;

/** The vote is to be decided afresh, and then `question` answered. */
function ask(question: Question, member: Member, seq: number, claims = false): Agenda {
  const { answersInline } = ALGORITHM_BY_NAME[member.who.algorithm];
  const inline = answersInline.includes(question) && !member.who.lease;
  // Stock's ffsplit repeats its verdict after each of these, and a client may be waiting for that.
  const repeats = question === "changedConfig" || question === "heuristicsChange";
  if (repeats && answersInline.length === 0) {
    member.verdictUnsent = member.verdict !== undefined && !member.who.lease;
  }
  const claimant = claims ? member : undefined;
  return { decide: true, claimant, asked: { member, seq, question, inline } };
}

function noteHeuristics(
  { member, cluster }: Joined,
  result: Heuristics | undefined,
  out: Outbox,
): void {
  const changed = result !== member.heuristics;
  member.heuristics = result;
  if (!changed || result === undefined) return;
  const message = `Cluster "${cluster.name}": the heuristics of ${cluster.named(member)} ${result}.`;
  const level = result === "fail" ? "warn" : "info";
  out.emit({ type: "heuristics", level, message, ...cluster.about(member), result });
}

const nodeList: Handler = (joined, message, { nowMs, out }) => {
  const { member, cluster } = joined;
  const { seq, listType, ringId, quorate, nodes = [] } = message;
  if (seq === undefined || listType === undefined) return "optionMissing";
  if (listType === "membership" && ringId === undefined) return "optionMissing";
  if (listType === "quorum" && quorate === undefined) return "optionMissing";
  if (nodes.length > CLUSTER_NODES_MAX) {
    return listType.endsWith("Config") ? "invalidConfigList" : "invalidMembershipList";
  }
  const algorithm = ALGORITHM_BY_NAME[member.who.algorithm];
  const list = new NodeList(
    listType === "quorum" ? nodes.filter((n) => n.state === "member") : nodes,
  );
  const error = algorithm.checkList?.(listType, list.ids, member.who.nodeId);
  if (error) return error;

  let claims = false;
  if (listType === "membership" && ringId) {
    cluster.holds.entersRing(member, ringId, nowMs);
    member.leaveRing();
    member.ringId = ringId;
    member.membership = list;
    member.changingRing = false;
    member.membershipHeuristics = message.heuristics;
    cluster.noteReport(member, { ring: list.ids }, out);
    noteHeuristics(joined, message.heuristics, out);
    claims = member.who.lease !== undefined && message.claimsLease === true;
  } else if (listType === "quorum") {
    // A list of other nodes is left over from the last ring, and proves nothing about this one.
    const keptVote =
      algorithm.stockKeepsVote && quorate === true && list.key === member.membership?.key;
    const first = member.quorate === undefined && member.verdict === undefined;
    claims = first && keptVote && !member.who.lease;
    member.quorate = quorate;
    // Corosync may have brought a vote back. A stock node withdraws it only at its next poll,
    // and polls at every verdict, so it is told again.
    const isRefused = member.verdict === "nack" && !member.who.lease;
    if (isRefused && quorate && list.key === member.membership?.key)
      member.verdictUnsent = member.nackPending = true;
    if (!quorate && list.key === member.membership?.key)
      cluster.holds.recounted(member.ringId, nowMs);
  } else {
    member.config = list;
    member.configVersion = message.configVersion;
    cluster.holds.presumeAsLongAs(member);
    cluster.noteReport(member, { configured: list.ids }, out);
  }
  return ask(listType, member, seq, claims);
};

const askForVote: Handler = ({ member }, { seq }) => {
  if (seq === undefined) return "optionMissing";
  if (!ALGORITHM_BY_NAME[member.who.algorithm].answersInline.includes("askForVote")) {
    return "messageUnsupportedByAlgorithm";
  }
  return ask("askForVote", member, seq);
};

const heuristicsChange: Handler = (joined, { seq, heuristics }, { out }) => {
  const { member } = joined;
  if (seq === undefined || heuristics === undefined) return "optionMissing";
  member.regularHeuristics = heuristics;
  noteHeuristics(joined, heuristics, out);
  return ask("heuristicsChange", member, seq);
};

const voteInfoReply: Handler = ({ member, cluster }, message, { nowMs }) => {
  if (message.seq === undefined) return "optionMissing";
  if (!member.nackPending || message.seq !== member.voteInfoSeq) return NOTHING;
  // A castvote node says whether corosync took the NACK. If not, a new ring is on its way.
  if (member.who.lease && message.vote !== "nack") return NOTHING;
  cluster.acknowledged(member, nowMs);
  return DECIDE;
};

const setOption: Handler = ({ member, cluster }, message, { policy, nowMs, out }) => {
  const { seq, heartbeatMs, keepActive } = message;
  if (heartbeatMs !== undefined) {
    if (!allowsHeartbeat(policy, heartbeatMs)) return "invalidHeartbeat";
    member.heartbeatMs = heartbeatMs;
    if (!member.who.lease) {
      member.silentAtMs = nowMs;
      cluster.heard(member, nowMs);
    }
  }
  member.keepActive = keepActive ?? member.keepActive;
  out.send(member.who.id, { type: "setOptionReply", seq, heartbeatMs, keepActive });
  return DECIDE;
};

const echoRequest: Handler = ({ member }, message, { out }) => {
  out.send(member.who.id, { type: "echoReply", seq: message.seq, echoed: message.echoed });
  return NOTHING;
};

const leaseEcho: Handler = ({ member, cluster }, message, { policy, nowMs }) => {
  const { seq, ringId, leaseMs } = message;
  const { lease } = member.who;
  if (!lease) return "unsupportedMessage";
  if (seq === undefined || ringId === undefined || leaseMs === undefined) return "optionMissing";
  if (!allowsLease(policy, leaseMs)) return "invalidHeartbeat";
  lease.terms = latestTerms(lease.terms, termsOf(message, leaseMs, policy));
  cluster.heard(member, nowMs);
  const leftRing =
    !sameRing(ringId, member.ringId) && member.membership !== undefined && !member.changingRing;
  if (leftRing) {
    cluster.holds.entersRing(member, ringId, nowMs);
    member.leaveRing();
    member.changingRing = true;
  }
  return { decide: leftRing, asked: { member, seq, question: "leaseEcho", inline: false } };
};

const release: Handler = ({ member, cluster }, _message, { nowMs, out }) => {
  if (!member.who.lease) return "unsupportedMessage";
  cluster.release(member, nowMs, out);
  return DECIDE;
};

export const REQUEST_HANDLERS: Readonly<Partial<Record<MessageType, Handler>>> = {
  setOption,
  echoRequest,
  nodeList,
  askForVote,
  voteInfoReply,
  heuristicsChange,
  leaseEcho,
  release,
};
