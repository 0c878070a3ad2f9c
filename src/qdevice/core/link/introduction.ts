/** The node's side of preinit and init: what it says, and what it makes of the replies. */
import { CASTVOTE_CAPABILITIES, offersOption } from "../../../protocol/capabilities.js";
import { explainError } from "../../../protocol/errors.js";
import { ERRORS, type Message } from "../../../protocol/messages.js";
import { ALGORITHMS, type RingId } from "../../../protocol/values.js";
import type { DeviceConfig } from "../../../corosync-conf/rules/device-config.js";
import type { NamedTerms } from "./terms.js";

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
  };
}

export function refusal(error: number | undefined): string {
  if (error === undefined) return "it refused this node without saying why. Look in its log.";
  return `it refused this node with error ${error}: ${explainError(error)}`;
}

/** Why the connection cannot go on after this preinit reply, if so. */
export function faultOfPreinitReply({ tls }: Message, config: DeviceConfig): string | undefined {
  if (tls === undefined) return "its first reply was incomplete. Check that this is a qnetd.";
  if (tls === "required" && config.tls === "off") return explainError(ERRORS.tlsRequired);
  if (tls === "off" && config.tls === "required") {
    return "it offers no TLS, and quorum.device.net.tls is required. Start qnetd without -s off.";
  }
  return undefined;
}

/** Why the connection cannot go on after this init reply, if so. */
export function faultOfInitReply(
  reply: Message,
  config: DeviceConfig,
  { sendBytesMin, receiveBytesMax }: MessageLimits,
): string | undefined {
  const { error, requestBytesMax, replyBytesMax, supportedAlgorithms } = reply;
  if (error !== ERRORS.none) return refusal(error);
  if (requestBytesMax === undefined || replyBytesMax === undefined || !supportedAlgorithms) {
    return "its reply to init was incomplete. Check that this is a qnetd.";
  }
  if (requestBytesMax < sendBytesMin) {
    return `it takes messages of ${requestBytesMax} bytes, below net_min_msg_send_size. Raise its max_client_receive_size.`;
  }
  if (replyBytesMax > receiveBytesMax) {
    return `it may send ${replyBytesMax} bytes, above net_max_msg_receive_size. Lower its max_client_send_size.`;
  }
  if (!supportedAlgorithms.includes(ALGORITHMS[config.algorithm])) {
    return `it lacks the algorithm ${config.algorithm}. Upgrade it, or choose another algorithm.`;
  }
  if (config.heuristics.mode !== "off" && !offersOption(reply, "heuristics")) {
    return "it is too old for heuristics. Upgrade it, or turn heuristics off.";
  }
  return undefined;
}
