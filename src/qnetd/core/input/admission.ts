/** The checks that stand between a connection and a cluster. */
import {
  CASTVOTE_CAPABILITIES,
  offersLeases,
  STOCK_CAPABILITIES,
} from "../../../protocol/capabilities.js";
import {
  ERRORS,
  nameOf,
  type ErrorName,
  type Fault,
  type Message,
} from "../../../protocol/messages.js";
import { CLUSTER_NAME_BYTES_MAX, ALGORITHMS, sameTieBreaker } from "../../../protocol/values.js";
import type { Cluster } from "../clusters/cluster.js";
import type { Security } from "../events.js";
import { Member, type Introduction, type LeaseTerms } from "../voting/member.js";
import type { Peer } from "../outbox.js";
import { allowsHeartbeat, allowsLease, type Policy } from "../policy.js";

const SUPPORTED_ALGORITHMS = Object.values(ALGORITHMS);

/** What is wrong with a cluster's name, if anything. Names go into logs and line-based output. */
export function faultOfName(name: string): string | undefined {
  if (Buffer.byteLength(name) > CLUSTER_NAME_BYTES_MAX) {
    return `is longer than ${CLUSTER_NAME_BYTES_MAX} bytes`;
  }
  if (/\p{Cc}/u.test(name)) return "has control characters";
  return name.includes("\uFFFD") ? "is not UTF-8" : undefined;
}

function leaseTermsOf(init: Message, policy: Policy): LeaseTerms | undefined {
  const { instanceId, leaseMs, keepsVote = false } = init;
  if (policy.handover !== "safe" || !offersLeases(init)) return undefined;
  if (instanceId === undefined || leaseMs === undefined) return undefined;
  return { instanceId, leaseMs, keepsVote };
}

/** Reads an init. Where it has several faults, the one returned is the one that stock reports. */
export function readInit(
  init: Message,
  peer: Peer & { security: Security },
  policy: Policy,
  nowMs: number,
): Member | Fault {
  const { id, address, clusterName, security } = peer;
  const { nodeId, ringId, heartbeatMs, tieBreaker } = init;
  const algorithm = nameOf(ALGORITHMS, init.algorithm);
  const lease = leaseTermsOf(init, policy);
  const located = clusterName !== undefined && nodeId !== undefined && ringId !== undefined;
  if (init.algorithm !== undefined && algorithm === undefined) return "unsupportedAlgorithm";
  if (heartbeatMs === undefined) return located ? "optionMissing" : "invalidHeartbeat";
  if (!allowsHeartbeat(policy, heartbeatMs)) return "invalidHeartbeat";
  if (lease && !allowsLease(policy, lease.leaseMs)) return "invalidHeartbeat";
  if (clusterName === undefined) return "preinitRequired";
  if (!located || tieBreaker === undefined || algorithm === undefined) return "optionMissing";
  const who = { id, address, clusterName, security, nodeId, algorithm, tieBreaker, lease };
  return new Member(who, ringId, heartbeatMs, policy.keepActive, nowMs);
}

/** Whether `who` is the same run of the same daemon, on a new connection. */
export function replaces(who: Introduction, { who: other }: Member): boolean {
  const sameRun = who.lease !== undefined && who.lease.instanceId === other.lease?.instanceId;
  return sameRun && who.nodeId === other.nodeId && who.id !== other.id;
}

export function conflictWith(cluster: Cluster, who: Introduction): Fault | undefined {
  for (const member of cluster.members.values()) {
    if (replaces(who, member)) continue;
    if (!sameTieBreaker(who.tieBreaker, member.who.tieBreaker)) return "tieBreakerDiffers";
    if (who.algorithm !== member.who.algorithm) return "algorithmDiffers";
    if (who.nodeId === member.who.nodeId) return "duplicateNodeId";
  }
  return undefined;
}

export function initReply(init: Message, error: ErrorName, policy: Policy): Message {
  const offer = leaseTermsOf(init, policy) ? CASTVOTE_CAPABILITIES : STOCK_CAPABILITIES;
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
