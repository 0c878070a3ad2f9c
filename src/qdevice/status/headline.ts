/** A node's verdict in a few words: what happened, since when, and who has the vote. */
import type { DeviceSnapshot, Headline, Health } from "../../observe/snapshot/snapshot.js";
import { nodesInWords } from "../../pure/words.js";
import type { LinkCode } from "../core/link/fault.js";
import { otherWinners } from "./findings.js";

/** By the code of the first finding. Each must read well before "2 min ago". */
const WHAT: Readonly<Record<string, string>> = {
  split: "Split",
  quorumForced: "Quorum was forced",
  noVote: "Lost the vote",
  waitForAll: "Began to wait for all votes",
  qdeviceMissing: "Another node's qdevice stopped",
  peerNotVoting: "Another node lost the vote",
  corosyncSilent: "Corosync fell silent",
  corosyncDown: "Lost corosync",
  qdeviceStopped: "Qdevice stopped",
  noDevice: "Found no quorum device",
  starting: "Qdevice started",
  configInvalid: "Found a mistake in corosync.conf",
  storeUnusable: "Found the certificates unusable",
  restartNeeded: "Found a change that needs a restart",
  memberOnNode: "Found a member of the group on a node",
  arbitratorOnNode: "Found the arbitrator on a node",
  nodesDiffer: "Found that the nodes differ",
  twoArbitrators: "Found two arbitrators",
  heuristicsFail: "Heuristics began to fail",
  certificateExpiry: "Found a certificate near or outside its dates",
  pathDown: "Lost a spare path",
};

/** Without a link, by its fault. The rest say no more than that the arbitrator was lost. */
const LINK_WHAT: Readonly<Partial<Record<LinkCode, string>>> = {
  linkDnsSilent: "DNS fell silent",
  linkNoSuchName: "Could not resolve the arbitrator's name",
  linkNoRoute: "Lost the route to the arbitrator",
  linkHostDown: "Lost the arbitrator's host",
  linkDropped: "Lost contact with the arbitrator",
  linkBlockedHere: "This node blocked the arbitrator",
  linkRejected: "A firewall blocked the arbitrator",
  linkRefused: "Found the arbitrator's port closed",
  linkFrozen: "The arbitrator froze",
  linkWrongService: "Found another service at the arbitrator's address",
  linkTlsMode: "Disagreed with the arbitrator on TLS",
  linkForeignCa: "Found an arbitrator with another CA",
  linkBadCertificate: "Refused the arbitrator's certificate",
  linkWrongName: "Refused the arbitrator's certificate",
  linkCertificateRefused: "This node's certificate was refused",
  linkNoCertificate: "Refused for lack of a certificate",
  linkCertificateDates: "This node's certificate was refused",
  linkRenamed: "Refused under a new cluster name",
  linkRevoked: "This cluster was revoked",
  linkDenied: "Refused by the arbitrator",
  linkHeartbeat: "Refused by the arbitrator",
  linkDuplicateId: "Refused for an id that is in use",
  linkAlgorithmDiffers: "Refused for another algorithm",
  linkTieBreakerDiffers: "Refused for another tie breaker",
  linkNotListed: "Refused by the arbitrator",
};

function isOfLink(code: string): boolean {
  return code.startsWith("link") || code === "notConnected";
}

function whatOf(code: string, device: DeviceSnapshot | null): string {
  if (code === "nodeMissing" && device) {
    const missing = device.configuredNodes.filter((id) => !device.ring?.members.includes(id));
    return `Lost ${nodesInWords(missing, device.nodeNames)}`;
  }
  if (isOfLink(code)) return LINK_WHAT[code as LinkCode] ?? "Lost the arbitrator";
  return WHAT[code] ?? "Found a problem";
}

/** Where the machine has recorded it. */
function startOf(code: string, device: DeviceSnapshot | null): string | null | undefined {
  if (isOfLink(code)) return device?.link.downSince;
  return code === "split" || code === "nodeMissing" ? device?.ring?.since : undefined;
}

function voteOf(device: DeviceSnapshot | null): string {
  if (device?.hasVote) return "this node has the vote";
  const others = device ? otherWinners(device) : [];
  if (others.length === 0) return "this node has no vote";
  return `${nodesInWords(others, device?.nodeNames)} ${others.length > 1 ? "have" : "has"} the vote`;
}

/** Remembers when each standing finding was first seen. */
export class Headlines {
  private firstSeen = new Map<string, string>();

  of({ findings }: Health, device: DeviceSnapshot | null, time: string): Headline {
    const seen = findings.map(({ code }) => [code, this.firstSeen.get(code) ?? time] as const);
    this.firstSeen = new Map(seen);
    const cause = findings.find(({ severity }) => severity !== "note");
    const vote = voteOf(device);
    if (cause === undefined) return { what: "All nodes are present", since: null, vote };
    return {
      what: whatOf(cause.code, device),
      since: startOf(cause.code, device) ?? this.firstSeen.get(cause.code) ?? time,
      vote,
    };
  }
}
