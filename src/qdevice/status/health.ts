/** A working node's verdict on its own partition. */
import type { Counting } from "../../corosync-conf/rules/counting.js";
import {
  health,
  judgeSurvival,
  votesOf,
  withTwoHalves,
  type Electorate,
} from "../../observe/snapshot/health.js";
import type { DeviceSnapshot, Health, Tally } from "../../observe/snapshot/snapshot.js";
import { finding, type Finding } from "../../pure/finding.js";
import {
  differenceFindings,
  lastingFindings,
  linkFindings,
  peerFindings,
  sideFindings,
} from "./findings.js";
import { forcedHealth, isForced, withAdviceOnForcing } from "./forced-quorum.js";

/** What the verdict needs beside the device's own snapshot. */
export interface Circumstances {
  readonly waitForAll: boolean;
  /** A node goes on casting the vote without the arbitrator, until the membership changes. */
  readonly keepsVote: boolean;
  /** By the keys that corosync has now. Undefined once they have no device. */
  readonly counting?: Counting;
  readonly arbitratorOn?: number;
  /** That is one member of a group, and this node has a path to another host. */
  readonly inGroup?: boolean;
  /** Those about the configuration and the store. */
  readonly findings?: readonly Finding[];
}

const COROSYNC_SILENT = finding(
  "critical",
  "corosyncSilent",
  "Corosync has not given its count of the votes, so quorum is shown as last heard.",
  "Ask again, and read `journalctl -u corosync`. If this lasts, corosync is hung, and the other " +
    "nodes may have taken over: make sure that no service runs here, then restart corosync.",
);

function electorateOf(device: DeviceSnapshot, tally: Tally, given: Circumstances): Electorate {
  // While this node's vote outlives its link, the others' votes may be doing the same.
  const votesMayBeStale = given.keepsVote || (device.hasVote && !device.link.connected);
  const members = tally.members.map(({ nodeId, votes, device: state }) => {
    const own = device.link.connected && device.hasVote;
    const peer = state === "voting" && (votesMayBeStale ? null : true);
    return { nodeId, votes, reachesArbitrator: nodeId === device.nodeId ? own : peer };
  });
  const { algorithm, configuredNodes: configured, nodeNames: names } = device;
  const { arbitratorOn, inGroup } = given;
  return { ...tally, algorithm, configured, members, names, arbitratorOn, inGroup };
}

export function noQuorum(votes: number, needed: number, findings: readonly Finding[]): Health {
  const summary = `This node has NO quorum: it counts ${votes} of the ${needed} votes needed.`;
  return health("down", summary, withAdviceOnForcing(findings));
}

function judgeQuorum(device: DeviceSnapshot, given: Circumstances): Health {
  const { tally } = device;
  const electorate = tally && electorateOf(device, tally, given);
  const findings = [
    ...linkFindings(device),
    ...sideFindings(device, electorate),
    ...(tally ? peerFindings(device, tally, given.keepsVote) : []),
    ...(given.findings ?? []),
    ...lastingFindings(device, electorate),
  ];
  if (tally === null || electorate === null) {
    const summary = "It is not known whether the cluster would survive losing a node.";
    // A node whose corosync hangs falls silent, so the arbitrator's hanging up is no second fault.
    const others = findings.filter(({ code }) => code !== "linkClosed");
    return health("unknown", summary, [COROSYNC_SILENT, ...others]);
  }
  if (device.quorate) {
    if (given.counting && isForced(electorate, given.counting)) return forcedHealth(findings);
    return judgeSurvival(electorate, findings);
  }

  const counted = tally.members.some((m) => m.nodeId === device.nodeId && m.device === "voting");
  const votes = votesOf(tally.members) + (counted ? tally.deviceVotes : 0);
  if (!given.waitForAll) return noQuorum(votes, tally.quorum, findings);
  const problem = `With wait_for_all, quorum returns only once all ${device.expectedVotes} votes, the device's too, are present together.`;
  const remedy = "Bring back every node and the arbitrator.";
  findings.push(finding("critical", "waitForAll", problem, remedy));
  return noQuorum(votes, device.expectedVotes, findings);
}

export function nodeHealth(device: DeviceSnapshot, given: Circumstances): Health {
  return withTwoHalves(judgeQuorum(device, given), differenceFindings(device));
}
