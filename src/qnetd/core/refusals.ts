/** Why a peer is turned away, and the remedy that fits. */
import { splitAdvice, type Advice } from "../../pure/finding.js";
import { commandFor } from "./advice.js";
import type { RefusalCause, TlsFault } from "./events.js";

/** Ends the connection. */
export interface Refusal {
  readonly cause: RefusalCause;
  /** Follows the peer's name in the log. But for a TLS fault, all after its first sentence is the remedy. */
  readonly why: string;
  readonly detail?: TlsFault;
  /** The name in a certificate that our CA signed, but that will not do. */
  readonly certifiedName?: string | undefined;
}

const BY_HAND = "Nodes that run stock get theirs by way of qnetd-certutil.";

function tlsRemedy(fault: TlsFault, clusterName: string): string {
  const certify =
    `run ${commandFor("invite", clusterName, "--existing")} on the arbitrator, and on a node the ` +
    `command that it prints, which gives every node new certificates. ${BY_HAND}`;
  switch (fault) {
    case "tlsOff":
      return "Start the arbitrator without -s off, or set quorum.device.net.tls to off.";
    case "notTls":
      return "Check what is connecting to this port, and that no proxy on the way alters the stream.";
    case "nothingInCommon":
      return "Let the node use TLS 1.2 or later with ECDHE: check its crypto policy, or upgrade its NSS.";
    case "broken":
      return "If this goes on, check the network between, and run `castvote doctor` on the node.";
    case "hungUp":
    case "rejected":
      return `The node's log has its reason. If the CA is new and the cluster is yours, ${certify}`;
    case "certificateDates":
      return `Check the arbitrator's clock with \`timedatectl\`. If that is right, ${certify}`;
    case "otherName":
      return `If the cluster was renamed on purpose, ${certify} If not, put its cluster_name back.`;
    case "noCertificate":
    case "foreignCertificate":
    case "unfitCertificate":
      return `If the cluster is yours, ${certify}`;
  }
}

export function adviceOf({ why, detail }: Refusal, clusterName: string = "NAME"): Advice {
  return detail ? { problem: why, remedy: tlsRemedy(detail, clusterName) } : splitAdvice(why);
}
