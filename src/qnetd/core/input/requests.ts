/** What a node may ask once it has joined its cluster. */
import type { Fault, Message, MessageType } from "../../../protocol/messages.js";
import { sameRing, type Heuristics, type Vote } from "../../../protocol/values.js";
import type { Question } from "../voting/algorithms/algorithm.js";
import { ALGORITHM_BY_NAME } from "../voting/algorithms/index.js";
import type { Cluster } from "../clusters/cluster.js";
import { NodeList, type Member } from "../voting/member.js";
import type { Outbox } from "../outbox.js";
import { allowsHeartbeat, allowsLease, CLUSTER_NODES_MAX, type Policy } from "../policy.js";

export interface Request {
  readonly message: Message;
  readonly member: Member;
  readonly cluster: Cluster;
  readonly policy: Policy;
  readonly nowMs: number;
  readonly out: Outbox;
}

/** Returns the error to answer with, in which case it has changed nothing. */
type Handler = (request: Request) => Fault | undefined;

/** Decides afresh, and returns the vote that the reply to `question` carries. */
function answer(question: Question, { member, cluster, nowMs, out }: Request): Vote {
  const { answersInline } = ALGORITHM_BY_NAME[member.who.algorithm];
  const inline = answersInline.includes(question) && !member.who.lease;
  // Stock's ffsplit repeats its verdict after each of these, and a client may be waiting for that.
  const repeats = question === "changedConfig" || question === "heuristicsChange";
  if (repeats && answersInline.length === 0) {
    member.verdictUnsent = member.verdict !== undefined && !member.who.lease;
  }
  cluster.settle(nowMs, out, inline ? member : undefined);
  if (inline) return member.sending(member.verdict ?? "waitForReply");
  if (answersInline.length > 0 || question === "quorum") return member.sending("noChange");
  if (question === "initialConfig" || !member.config || !member.membership) {
    return member.sending(member.verdict ? "noChange" : "askLater");
  }
  const { state, obstacles } = cluster.decision;
  const onItsWay = state !== "unsettled" && obstacles.every(({ kind }) => kind === "nack");
  return member.sending(member.verdict || onItsWay ? "noChange" : "waitForReply");
}

function noteHeuristics({ member, cluster, out }: Request, result: Heuristics | undefined): void {
  const changed = result !== member.heuristics;
  member.heuristics = result;
  if (!changed || result === undefined) return;
  const message = `Cluster "${cluster.name}": the heuristics of node ${member.who.nodeId} ${result}.`;
  const level = result === "fail" ? "warn" : "info";
  out.emit({ type: "heuristics", level, message, ...cluster.about(member), result });
}

const nodeList: Handler = (request) => {
  const { message, member, cluster, out } = request;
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

  if (listType === "membership" && ringId) {
    member.leaveRing();
    member.ringId = ringId;
    member.membership = list;
    member.changingRing = false;
    member.membershipHeuristics = message.heuristics;
    noteHeuristics(request, message.heuristics);
    if (member.who.lease && message.claimsLease) cluster.referee.honourClaim(member, request.nowMs);
  } else if (listType === "quorum") {
    // A list of other nodes is left over from the last ring, and proves nothing about this one.
    const keptVote = algorithm.stockKeepsVote && quorate && list.key === member.membership?.key;
    const first = !member.sentQuorumList && member.verdict === undefined;
    if (first && keptVote && !member.who.lease) cluster.referee.honourClaim(member, request.nowMs);
    member.sentQuorumList = true;
  } else {
    member.config = list;
    member.configVersion = message.configVersion;
  }
  const vote = answer(listType, request);
  out.send(member.who.id, { type: "nodeListReply", seq, listType, ringId: member.ringId, vote });
  return undefined;
};

const askForVote: Handler = (request) => {
  const { message, member, out } = request;
  if (message.seq === undefined) return "optionMissing";
  if (!ALGORITHM_BY_NAME[member.who.algorithm].answersInline.includes("askForVote")) {
    return "messageUnsupportedByAlgorithm";
  }
  const vote = answer("askForVote", request);
  out.send(member.who.id, {
    type: "askForVoteReply",
    seq: message.seq,
    vote,
    ringId: member.ringId,
  });
  return undefined;
};

const heuristicsChange: Handler = (request) => {
  const { member, out } = request;
  const { seq, heuristics } = request.message;
  if (seq === undefined || heuristics === undefined) return "optionMissing";
  member.regularHeuristics = heuristics;
  noteHeuristics(request, heuristics);
  const vote = answer("heuristicsChange", request);
  const { ringId } = member;
  out.send(member.who.id, { type: "heuristicsChangeReply", seq, vote, ringId, heuristics });
  return undefined;
};

const voteInfoReply: Handler = ({ message, member, cluster, nowMs, out }) => {
  if (message.seq === undefined) return "optionMissing";
  if (!member.nackPending || message.seq !== member.voteInfoSeq) return undefined;
  // A castvote node says whether corosync took the NACK. If not, a new ring is on its way.
  if (member.who.lease && message.vote !== "nack") return undefined;
  cluster.acknowledged(member, nowMs);
  cluster.settle(nowMs, out);
  return undefined;
};

const setOption: Handler = ({ message, member, cluster, policy, nowMs, out }) => {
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
  cluster.settle(nowMs, out);
  return undefined;
};

const echoRequest: Handler = ({ message, member, out }) => {
  out.send(member.who.id, { type: "echoReply", seq: message.seq, echoed: message.echoed });
  return undefined;
};

const leaseEcho: Handler = ({ message, member, cluster, policy, nowMs, out }) => {
  const { seq, ringId, leaseMs } = message;
  if (!member.who.lease) return "unsupportedMessage";
  if (seq === undefined || ringId === undefined || leaseMs === undefined) return "optionMissing";
  if (!allowsLease(policy, leaseMs)) return "invalidHeartbeat";
  member.who.lease.leaseMs = leaseMs;
  cluster.heard(member, nowMs);
  if (!sameRing(ringId, member.ringId) && member.membership && !member.changingRing) {
    member.leaveRing();
    member.changingRing = true;
    cluster.settle(nowMs, out);
  }
  const vote = member.verdict ?? "waitForReply";
  const reason = vote === "ack" ? undefined : cluster.reasonFor(member, nowMs);
  out.send(member.who.id, { type: "leaseEchoReply", seq, vote, ringId: member.ringId, reason });
  return undefined;
};

const release: Handler = ({ member, cluster, nowMs, out }) => {
  if (!member.who.lease) return "unsupportedMessage";
  cluster.release(member, nowMs, out);
  cluster.settle(nowMs, out);
  return undefined;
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
