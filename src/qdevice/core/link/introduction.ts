/** The node's side of preinit and init: what it says, and what it makes of the replies. */
import { CASTVOTE_CAPABILITIES, offersOption } from "../../../protocol/capabilities.js";
import { explainError } from "../../../protocol/errors.js";
import { ERRORS, nameOf, type ErrorName, type Message } from "../../../protocol/messages.js";
import { ALGORITHMS, type RingId } from "../../../protocol/values.js";
import type { DeviceConfig } from "../../../corosync-conf/rules/device-config.js";
import { formatNames } from "../../../pure/node-names.js";
import { causeAndRemedy } from "../../../pure/sentences.js";
import { misbehaves, noOwner } from "./connection-errors.js";
import { linkFault, type LinkCode, type LinkFault } from "./fault.js";
import type { NamedTerms } from "./terms.js";
import { howToCertify } from "./tls-errors.js";

/** What stays the same for as long as the daemon is attached to one corosync. */
export interface Identity {
  readonly nodeId: number;
  /** Random for each run of the daemon. */
  readonly instanceId: bigint;
}

export interface MessageLimits {
  readonly sendBytesMin: number;
  readonly receiveBytesMax: number;
}

export function initMessage(
  { nodeId, instanceId }: Identity,
  config: DeviceConfig,
  ringId: RingId,
  terms: NamedTerms,
): Message {
  return {
    type: "init",
    ...CASTVOTE_CAPABILITIES,
    nodeId,
    algorithm: ALGORITHMS[config.algorithm],
    heartbeatMs: config.heartbeatMs,
    tieBreaker: config.tieBreaker,
    ringId,
    instanceId,
    ...terms,
    keepsVote: config.keepsVote,
    waitForAll: config.waitForAll,
    nodeNames: formatNames(config.nodeNames),
  };
}

const REFUSALS: Partial<Record<ErrorName, LinkCode>> = {
  neededMessageUnsupported: "linkIncompatible",
  neededOptionUnsupported: "linkIncompatible",
  unsupportedAlgorithm: "linkIncompatible",
  tlsRequired: "linkTlsMode",
  invalidHeartbeat: "linkHeartbeat",
  tieBreakerDiffers: "linkTieBreakerDiffers",
  algorithmDiffers: "linkAlgorithmDiffers",
  duplicateNodeId: "linkDuplicateId",
  notCertified: "linkCertificateRefused",
};

/** The arbitrator has answered with this error of the protocol. */
export function faultOfRefusal(
  error: number | undefined,
  clusterName?: string,
  reason?: string,
): LinkFault {
  if (error === ERRORS.noOwner) return noOwner(reason);
  const seeLog = "Look in its log.";
  if (error === undefined) {
    return linkFault("linkDenied", "it refused this node without saying why.", seeLog);
  }
  const refused = `it refused this node with error ${error}:`;
  if (error === ERRORS.revoked) {
    return linkFault(
      "linkRevoked",
      `${refused} this cluster was shut out with "castvote revoke" on the arbitrator.`,
      `To come back, ${howToCertify({ clusterName, isStock: false })} ` +
        "To do without the arbitrator, run `castvote leave` on a node.",
    );
  }
  const [why, remedy] = causeAndRemedy(explainError(error));
  const name = nameOf(ERRORS, error);
  const code = (name && REFUSALS[name]) ?? "linkDenied";
  return linkFault(code, `${refused} ${why}`, remedy || seeLog);
}

/** Why the connection cannot go on after this preinit reply, if so. */
export function judgePreinitReply({ tls }: Message, config: DeviceConfig): LinkFault | undefined {
  if (tls === undefined) return misbehaves("its first reply was incomplete.");
  if (tls === "required" && config.tls === "off") {
    return linkFault(
      "linkTlsMode",
      "the arbitrator requires TLS, and quorum.device.net.tls is off.",
      "Set quorum.device.net.tls to on, and run `corosync-cfgtool -R`. If the cluster has no " +
        `certificates yet, ${howToCertify({ clusterName: config.clusterName, isStock: false })}`,
    );
  }
  if (tls === "off" && config.tls === "required") {
    const what = "it offers no TLS, and quorum.device.net.tls is required.";
    return linkFault("linkTlsMode", what, "Start qnetd without -s off.");
  }
  return undefined;
}

/** Why the connection cannot go on after this init reply, if so. */
export function judgeInitReply(
  reply: Message,
  config: DeviceConfig,
  { sendBytesMin, receiveBytesMax }: MessageLimits,
): LinkFault | undefined {
  const { error, requestBytesMax, replyBytesMax, supportedAlgorithms } = reply;
  const unfit = (what: string, remedy: string): LinkFault =>
    linkFault("linkIncompatible", what, remedy);
  if (error !== ERRORS.none) return faultOfRefusal(error, config.clusterName);
  if (requestBytesMax === undefined || replyBytesMax === undefined || !supportedAlgorithms) {
    return misbehaves("its reply to init was incomplete.");
  }
  if (requestBytesMax < sendBytesMin) {
    const what = `it takes messages of ${requestBytesMax} bytes, below net_min_msg_send_size.`;
    return unfit(what, "Raise its max_client_receive_size.");
  }
  if (replyBytesMax > receiveBytesMax) {
    const what = `it may send ${replyBytesMax} bytes, above net_max_msg_receive_size.`;
    return unfit(what, "Lower its max_client_send_size.");
  }
  if (!supportedAlgorithms.includes(ALGORITHMS[config.algorithm])) {
    const what = `it lacks the algorithm ${config.algorithm}.`;
    return unfit(what, "Upgrade it, or choose another algorithm.");
  }
  if (config.heuristics.mode !== "off" && !offersOption(reply, "heuristics")) {
    return unfit("it is too old for heuristics.", "Upgrade it, or turn heuristics off.");
  }
  return undefined;
}
