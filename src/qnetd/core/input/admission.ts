/** The checks that stand between a connection and a cluster. */
import {
  CASTVOTE_CAPABILITIES,
  offersLeases,
  offersOption,
  STOCK_CAPABILITIES,
  WITHOUT_SHORT_HOLDS,
} from "../../../protocol/capabilities.js";
import { explainError } from "../../../protocol/errors.js";
import {
  ERRORS,
  nameOf,
  type ErrorName,
  type Fault,
  type Message,
} from "../../../protocol/messages.js";
import { ALGORITHMS, sameTieBreaker } from "../../../protocol/values.js";
import { parseNames } from "../../../pure/node-names.js";
import { DECIDE, NOTHING } from "../agenda.js";
import type { Cluster } from "../clusters/cluster.js";
import { Member, type Introduction, type Lease } from "../voting/member.js";
import { allowsHeartbeat, allowsLease, CLUSTER_NODES_MAX, type Policy } from "../policy.js";
import type { Outcome, Session, Step } from "./session.js";
import { termsOf } from "./terms.js";

const SUPPORTED_ALGORITHMS = Object.values(ALGORITHMS);

export function onInit(session: Session, init: Message, step: Step): Outcome {
  const { policy, table, nowMs, out } = step;
  const reject = (fault: Fault): Outcome => {
    out.send(session.id, initReply(init, fault, policy));
    out.noteRefusal(session, { cause: fault, why: explainError(ERRORS[fault]) });
    return NOTHING;
  };
  const member = readInit(init, session, policy, nowMs);
  if (typeof member === "string") return reject(member);
  if (session.joined) return reject("duplicateNodeId");

  // A stock node exits on most errors, so a refusal that may pass just ends the connection.
  if (table.lacksRoomForHold(member)) {
    const why =
      "it has no certificate, and too many such nodes have left while they may hold a vote. " +
      "It can join once their holds run out. Use TLS, and -s req to keep strangers out.";
    return { cause: "limit", why };
  }
  const cluster = table.clusterFor(member, nowMs, out);
  if (cluster === undefined) {
    const why =
      "it has no certificate, and nodes of that cluster have shown theirs. " +
      "Set quorum.device.net.tls to on, on every node.";
    return { cause: "plaintext", why };
  }
  if (Math.max(cluster.members.size, cluster.holds.size) >= CLUSTER_NODES_MAX) {
    const why = `that cluster has reached the limit of ${CLUSTER_NODES_MAX} nodes.`;
    return { cause: "limit", why };
  }
  const conflict = conflictWith(cluster, member.who);
  if (conflict) return reject(conflict);

  const previous = cluster.members.get(member.who.nodeId);
  if (previous && replaces(member.who, previous)) {
    member.newcomer = previous.newcomer;
    cluster.remove(previous, "replaced", "moved to a new connection.", nowMs, out);
  }
  session.joined = { member, cluster };
  out.add({ kind: "admit", id: session.id, cluster: cluster.name, verified: cluster.verified });
  out.send(session.id, initReply(init, "none", policy));
  cluster.add(member, parseNames(init.nodeNames ?? ""), nowMs, out);
  return DECIDE;
}

function leaseOf(init: Message, policy: Policy): Lease | undefined {
  const { instanceId, leaseMs, keepsVote = false, waitForAll = keepsVote } = init;
  if (policy.handover !== "safe" || !offersLeases(init)) return undefined;
  if (instanceId === undefined || leaseMs === undefined) return undefined;
  const namesRecount = offersOption(init, "recountMs");
  const readsWinner = offersOption(init, "winner");
  const terms = termsOf(init, leaseMs, policy);
  return { instanceId, keepsVote, waitForAll, namesRecount, readsWinner, terms };
}

/** Reads an init. Where it has several faults, the one returned is the one that stock reports. */
function readInit(init: Message, session: Session, policy: Policy, nowMs: number): Member | Fault {
  const { id, address, isLocal, clusterName, security } = session;
  const { nodeId, ringId, heartbeatMs, tieBreaker } = init;
  const algorithm = nameOf(ALGORITHMS, init.algorithm);
  const lease = leaseOf(init, policy);
  const located = clusterName !== undefined && nodeId !== undefined && ringId !== undefined;
  if (init.algorithm !== undefined && algorithm === undefined) return "unsupportedAlgorithm";
  if (heartbeatMs === undefined) return located ? "optionMissing" : "invalidHeartbeat";
  if (!allowsHeartbeat(policy, heartbeatMs)) return "invalidHeartbeat";
  if (lease && !allowsLease(policy, lease.terms.leaseMs)) return "invalidHeartbeat";
  if (clusterName === undefined) return "preinitRequired";
  if (!located || tieBreaker === undefined || algorithm === undefined) return "optionMissing";
  const who = { id, address, isLocal, clusterName, security, nodeId, algorithm, tieBreaker, lease };
  return new Member(who, ringId, heartbeatMs, policy.keepActive, nowMs);
}

/** Whether `who` is the same run of the same daemon, on a new connection. */
function replaces(who: Introduction, { who: other }: Member): boolean {
  const sameRun = who.lease !== undefined && who.lease.instanceId === other.lease?.instanceId;
  return sameRun && who.nodeId === other.nodeId && who.id !== other.id;
}

function conflictWith(cluster: Cluster, who: Introduction): Fault | undefined {
  for (const member of cluster.members.values()) {
    if (replaces(who, member)) continue;
    if (!sameTieBreaker(who.tieBreaker, member.who.tieBreaker)) return "tieBreakerDiffers";
    if (who.algorithm !== member.who.algorithm) return "algorithmDiffers";
    if (who.nodeId === member.who.nodeId) return "duplicateNodeId";
  }
  return undefined;
}

function initReply(init: Message, error: ErrorName, policy: Policy): Message {
  const ours = policy.shortHolds ? CASTVOTE_CAPABILITIES : WITHOUT_SHORT_HOLDS;
  const offer = leaseOf(init, policy) ? ours : STOCK_CAPABILITIES;
  return {
    type: "initReply",
    error: ERRORS[error],
    supportedMessages: init.supportedMessages && offer.supportedMessages,
    supportedOptions: init.supportedOptions && offer.supportedOptions,
    seq: init.seq,
    requestBytesMax: policy.requestBytesMax,
    replyBytesMax: policy.replyBytesMax,
    supportedAlgorithms: SUPPORTED_ALGORITHMS,
  };
}
