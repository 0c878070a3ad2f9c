/** What a working node daemon finds wrong. Within one severity, causes come before effects. */
import {
  failingHeuristics,
  missingNodes,
  setupFindings,
  type Electorate,
} from "../../observe/snapshot/health.js";
import { membersAsKnown } from "../../observe/snapshot/members.js";
import type { DeviceSnapshot, Tally } from "../../observe/snapshot/snapshot.js";
import { finding, type Finding } from "../../pure/finding.js";
import { capitalized, nodesInWords } from "../../pure/words.js";
import type { NodeNames } from "../../pure/node-names.js";

export function linkFindings({ link, paths }: DeviceSnapshot): Finding[] {
  if (!link.connected) {
    const problem = `This node is not connected to the arbitrator${link.failure ? `: ${link.failure}` : " yet."}`;
    const remedy = "If this lasts, run `castvote doctor` here: it finds where the path breaks.";
    return [link.fault ?? finding("critical", "notConnected", problem, remedy)];
  }
  return paths.flatMap(({ key, endpoint, state, notes }) => {
    if (state !== "down" && state !== "unresolved") return [];
    const problem = `The spare path to the arbitrator at ${endpoint} (${key}) is down.`;
    const remedy = "Run `castvote doctor` here: it finds where that path breaks.";
    return finding("warning", "pathDown", problem, remedy, ...notes.map(capitalized));
  });
}

/** Unless the arbitrator has named another side, a missing node may be dead or cut off. */
export function sideFindings(device: DeviceSnapshot, electorate: Electorate | null): Finding[] {
  const { link, hasVote, reason, nodeNames } = device;
  const others = otherWinners(device);
  if (others.length > 0) {
    const those = nodesInWords(others, nodeNames);
    return [
      finding(
        "critical",
        "split",
        `The cluster is split: the arbitrator hears ${those}, which corosync here does not, and gives that side the vote.`,
        "Repair the network between the nodes: `corosync-cfgtool -s` shows which link is down. " +
          "Do not force quorum here, since the other side runs the services.",
        reason,
      ),
    ];
  }
  const problem = `This node does not have the vote. ${reason}`;
  const remedy =
    "Another side may have it. On the arbitrator, `castvote status` or " +
    "`corosync-qnetd-tool -l` shows every side that is connected.";
  return [
    ...(electorate ? missingNodes(electorate) : []),
    ...(link.connected && !hasVote ? [finding("critical", "noVote", problem, remedy)] : []),
  ];
}

/** The nodes outside this ring to which the arbitrator has said that it gives the vote. */
export function otherWinners({ link, hasVote, winner, ring }: DeviceSnapshot): number[] {
  if (!link.connected || hasVote) return [];
  return (winner ?? []).filter((nodeId) => !ring?.members.includes(nodeId));
}

type Members = Pick<Tally, "members">;

function peersIn(
  { members }: Members,
  ownId: number,
  state: Tally["members"][number]["device"],
): number[] {
  return members.flatMap(({ nodeId, device }) =>
    nodeId !== ownId && device === state ? nodeId : [],
  );
}

export function stoppedPeers(tally: Members, ownId: number, names?: NodeNames): Finding[] {
  const absent = peersIn(tally, ownId, "absent");
  const problem = `Qdevice is stopped or silent on ${nodesInWords(absent, names)}.`;
  const remedy =
    "Run `systemctl restart corosync-qdevice` there. `journalctl -u corosync-qdevice` says why it ended.";
  return absent.length > 0 ? [finding("critical", "qdeviceMissing", problem, remedy)] : [];
}

export function votelessPeers(tally: Members, ownId: number, names?: NodeNames): Finding[] {
  const voteless = peersIn(tally, ownId, "notVoting");
  const problem = `Qdevice runs on ${nodesInWords(voteless, names)}, but casts no vote.`;
  const remedy =
    "Run `castvote status` there, or read `journalctl -u corosync-qdevice`, for the cause.";
  return voteless.length > 0 ? [finding("critical", "peerNotVoting", problem, remedy)] : [];
}

function asSameCause(found: Finding): Finding {
  const remedy =
    "The cause is probably the same as here. If it outlasts that, run `castvote status` there.";
  return { ...found, remedy };
}

export function peerFindings(device: DeviceSnapshot, count: Tally, keepsVote: boolean): Finding[] {
  const { nodeId, nodeNames, hasVote, link } = device;
  const tally = { members: membersAsKnown(count, device) };
  const findings = stoppedPeers(tally, nodeId, nodeNames);
  // A side that was refused has no vote on any node, which needs no second finding.
  if (hasVote || !link.connected) {
    const voteless = votelessPeers(tally, nodeId, nodeNames);
    findings.push(...(link.connected ? voteless : voteless.map(asSameCause)));
  }
  const voting = peersIn(tally, nodeId, "voting");
  if (keepsVote && voting.length > 0) {
    findings.push(
      finding(
        "note",
        "peerUnknown",
        "With lms and wait_for_all a node keeps its vote without the arbitrator, so corosync " +
          `cannot tell whether ${nodesInWords(voting, nodeNames)} can still reach it.`,
        "Run `castvote status` on the arbitrator, which knows.",
      ),
    );
  }
  return findings;
}

export function lastingFindings(device: DeviceSnapshot, electorate: Electorate | null): Finding[] {
  const { heuristics, nodeId, nodeNames } = device;
  return [
    ...(electorate ? setupFindings(electorate) : []),
    ...(heuristics.result === "fail" ? [failingHeuristics([nodeId], nodeNames)] : []),
  ];
}

/** Those by which a split would leave both halves quorate are critical. */
export function differenceFindings({ peers, paths }: DeviceSnapshot): Finding[] {
  const foreign = paths.filter(({ state }) => state === "foreign");
  const twoArbitrators = finding(
    "critical",
    "twoArbitrators",
    "The paths lead to different arbitrators, and another node may be using the second.",
    "Stop the one that should not run, and make host and every host_NAME lead to the other.",
    ...foreign.map(({ key, endpoint }) => `${key} leads to another arbitrator at ${endpoint}`),
  );
  return [
    ...peers.differences.map(({ conflict, problem, remedy }) =>
      finding(conflict ? "critical" : "warning", "nodesDiffer", problem, remedy),
    ),
    ...(foreign.length > 0 ? [twoArbitrators] : []),
  ];
}
