import { ERRORS, nameOf, type ErrorName } from "./messages.js";

const FAULTY = "The client does not follow the protocol; check what is connecting to this port.";
const SAME_CONFIG =
  "Give every node the same corosync.conf, and load it with `corosync-cfgtool -R`. Then restart " +
  "qdevice where the setting has changed.";

// Both daemons log these, so each reads well from either end.
const EXPLANATIONS: Readonly<Record<ErrorName, string>> = {
  none: "no error.",
  neededMessageUnsupported: "the node lacks a message that the arbitrator needs. Upgrade the node.",
  neededOptionUnsupported: "the node lacks an option that the arbitrator needs. Upgrade the node.",
  tlsRequired: "the arbitrator requires TLS. Set quorum.device.net.tls to on.",
  unsupportedMessage: `a message had an unknown type. ${FAULTY}`,
  tooLong: "a message was longer than the arbitrator's max_client_receive_size.",
  preinitRequired: `a message came before preinit. ${FAULTY}`,
  optionMissing: `a message lacked a required option. ${FAULTY}`,
  unexpectedMessage: `a message came that a node must not send. ${FAULTY}`,
  cannotDecode: `a message could not be decoded. ${FAULTY}`,
  internal: "the arbitrator had an internal error. See its log.",
  initRequired:
    "a message came before init. Each run of castvote doctor does this, harmlessly. " +
    "Otherwise check what is connecting to this port.",
  unsupportedAlgorithm:
    "the algorithm is unknown, or is 2nodelms without exactly two nodes. " +
    "Set quorum.device.net.algorithm to ffsplit or lms.",
  invalidHeartbeat:
    "the heartbeat, 0.8 of quorum.device.timeout, is outside the arbitrator's " +
    "heartbeat_interval_min and heartbeat_interval_max. Change the timeout or those settings.",
  messageUnsupportedByAlgorithm: `the algorithm has no use for a message. ${FAULTY}`,
  tieBreakerDiffers: `the tie_breaker differs from that of the cluster's other nodes. ${SAME_CONFIG}`,
  algorithmDiffers: `the algorithm differs from that of the cluster's other nodes. ${SAME_CONFIG}`,
  duplicateNodeId:
    "a node with this id is already connected. After a reboot that clears within seconds; " +
    "if it lasts, two clusters share one cluster_name and one of them must be renamed.",
  invalidConfigList: "the node is missing from its own nodelist, or the list is too long.",
  invalidMembershipList: "the node is missing from its own membership, or the list is too long.",
  revoked:
    'this cluster was shut out with "castvote revoke" on the arbitrator. To come back, run ' +
    '"castvote invite NAME --existing" there, and the command that it prints on a node. To do ' +
    'without the arbitrator, run "castvote leave" on a node.',
  notCertified:
    "the node showed no valid certificate for this cluster from this arbitrator. Get a token " +
    'with "castvote invite", and run the command that it prints.',
  errandRefused: "a request to join was refused. The arbitrator's log says why.",
  noOwner:
    "no member of the arbitrators' group is deciding votes. " +
    'Run "castvote status" on a member to see why.',
};

/** An error code's cause and remedy, to follow a colon. */
export function explainError(code: number): string {
  const name = nameOf(ERRORS, code);
  return name === undefined ? `unknown error ${code}.` : EXPLANATIONS[name];
}
