/** The answers to `status` and `list`, line for line as stock gives them. */
import type { Request } from "../../control/request.js";
import {
  ALGORITHM_LABELS,
  heuristicsLabel,
  tieBreakerLabel,
  TLS_LABELS,
  VOTE_LABELS,
} from "../../protocol/labels.js";
import { formatRing } from "../../protocol/values.js";
import type { Cluster } from "../core/clusters/cluster.js";
import type { Member, NodeList } from "../core/voting/member.js";
import type { QnetdSettings } from "../settings.js";
import { countConnectedClusters, type ArbitratorView } from "./snapshot.js";

const TLS_ACTIVE = {
  plaintext: "No",
  encrypted: "Yes",
  verified: "Yes (client certificate verified)",
};

function textOf(lines: readonly (string | false | undefined)[], indent = ""): string {
  return lines.map((line) => (line ? `${indent}${line}\n` : "")).join("");
}

export function statusText(
  arbitrator: ArbitratorView,
  settings: QnetdSettings,
  verbose: boolean,
): string {
  const { listenAddress = "*", port, tls, clientsMax } = settings;
  const certRequired = tls !== "off" && settings.clientCertRequired;
  return textOf([
    `QNetd address:\t\t\t${listenAddress}:${port}`,
    `TLS:\t\t\t\t${TLS_LABELS[tls]}${certRequired ? " (client certificate required)" : ""}`,
    `Connected clients:\t\t${arbitrator.connectionCount}`,
    `Connected clusters:\t\t${countConnectedClusters(arbitrator)}`,
    verbose && clientsMax !== 0 && `Maximum allowed clients:\t${clientsMax}`,
    verbose &&
      `Maximum send/receive size:\t${settings.clientSendBytesMax}/${settings.clientReceiveBytesMax} bytes`,
  ]);
}

function listLine(label: string, list: NodeList | undefined): string | false {
  if (list === undefined || list.nodes.length === 0) return false;
  const nodes = list.nodes.map(({ nodeId, dataCenterId }) =>
    dataCenterId ? `${nodeId} (${dataCenterId})` : nodeId,
  );
  return `${label} node list:\t${nodes.join(", ")}`;
}

function memberText(member: Member, verbose: boolean): string {
  const { who, heuristics, lastVoteSent, lastVerdictSent, configVersion } = member;
  const byOccasion =
    ` (membership: ${heuristicsLabel(member.membershipHeuristics)},` +
    ` regular: ${heuristicsLabel(member.regularHeuristics)})`;
  const verdict = lastVerdictSent ? ` (${VOTE_LABELS[lastVerdictSent]})` : "";
  const lines = [
    `Client address:\t\t${who.address}`,
    verbose && `HB interval:\t\t${member.heartbeatMs}ms`,
    configVersion !== undefined && `Configuration version:\t${configVersion}`,
    listLine("Configured", member.config),
    verbose && `Ring ID:\t\t${formatRing(member.ringId)}`,
    listLine("Membership", member.membership),
    (verbose || heuristics) &&
      `Heuristics:\t\t${heuristicsLabel(heuristics)}${verbose ? byOccasion : ""}`,
    verbose && `TLS active:\t\t${TLS_ACTIVE[who.security]}`,
    lastVoteSent && `Vote:\t\t\t${VOTE_LABELS[lastVoteSent]}${verdict}`,
  ];
  return `    Node ID ${who.nodeId}:\n${textOf(lines, "        ")}`;
}

/** Empty for a cluster that only its holds keep alive, since callers take any text as "in use". */
function clusterText(cluster: Cluster, verbose: boolean): string {
  const members = [...cluster.members.values()];
  if (members[0] === undefined) return "";
  const { algorithm, tieBreaker } = members[0].who;
  const keepActive = algorithm === "ffsplit" && members.every((member) => member.keepActive);
  const heading = textOf([
    `Cluster "${cluster.name}":`,
    `    Algorithm:\t\t${ALGORITHM_LABELS[algorithm]}${keepActive ? " (KAP Tie-breaker)" : ""}`,
    `    Tie-breaker:\t${tieBreakerLabel(tieBreaker)}`,
  ]);
  return heading + members.map((member) => memberText(member, verbose)).join("");
}

export function* listClusters(
  { clusters }: ArbitratorView,
  { cluster, verbose }: Request,
): Generator<string> {
  for (const name of cluster === undefined ? clusters.names() : [cluster]) {
    const found = clusters.get(name);
    if (found) yield clusterText(found, verbose);
  }
}
