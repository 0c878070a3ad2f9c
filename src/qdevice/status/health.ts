/** A node's verdict on its own partition. */
import {
  failingHeuristics,
  health,
  judgeSurvival,
  membershipFindings,
  votesOf,
  type Elector,
} from "../../observe/snapshot/health.js";
import type { DeviceSnapshot, Finding, Health, Tally } from "../../observe/snapshot/snapshot.js";
import { nodesInWords } from "../../pure/words.js";

export interface QuorumOptions {
  readonly waitForAll: boolean;
  /** A node goes on casting the vote without the arbitrator, until the membership changes. */
  readonly keepsVote: boolean;
}

export function idleHealth(cause: string): Health {
  const summary = "This node cannot get the arbitrator's vote, nor judge the rest of the cluster.";
  const verdict = health("down", summary, [
    {
      problem: `Qdevice is not at work: ${cause}`,
      remedy: "Mend that, and qdevice carries on by itself. corosync-quorumtool shows the quorum.",
    },
  ]);
  return { ...verdict, survivesNodeLoss: null };
}

function ownFindings({ nodeId, link, hasVote, reason, heuristics }: DeviceSnapshot): Finding[] {
  const findings: Finding[] = [];
  if (!link.connected) {
    findings.push({
      problem: `This node is not connected to the arbitrator${link.failure ? `: ${link.failure}` : "."}`,
      remedy: "Run castvote doctor here: it finds where the path to qnetd breaks.",
    });
  } else if (!hasVote) {
    findings.push({
      problem: `This node does not have the vote. ${reason}`,
      remedy: "castvote status on the arbitrator shows every side.",
    });
  }
  if (heuristics.result === "fail") findings.push(failingHeuristics([nodeId]));
  return findings;
}

function peerFindings(device: DeviceSnapshot, tally: Tally, options: QuorumOptions): Finding[] {
  const peers = (state: Tally["members"][number]["device"]): number[] =>
    tally.members
      .filter((member) => member.nodeId !== device.nodeId && member.device === state)
      .map(({ nodeId }) => nodeId);
  const [absent, notVoting, voting] = [peers("absent"), peers("notVoting"), peers("voting")];
  const findings: Finding[] = [];
  if (absent.length > 0) {
    findings.push({
      problem: `Qdevice is stopped or silent on ${nodesInWords(absent)}.`,
      remedy: "Run systemctl start corosync-qdevice there, or castvote status if it is running.",
    });
  }
  // A side that was refused has no vote on any node, which needs no second finding.
  if (notVoting.length > 0 && (device.hasVote || !device.link.connected)) {
    findings.push({
      problem: `Qdevice runs on ${nodesInWords(notVoting)}, but casts no vote.`,
      remedy: "Run castvote status there. Most often it cannot reach the arbitrator.",
    });
  }
  if (options.keepsVote && voting.length > 0) {
    findings.push({
      problem:
        "With lms and wait_for_all a node keeps its vote without the arbitrator, so corosync " +
        `cannot tell whether ${nodesInWords(voting)} can still reach it.`,
      remedy: "Run castvote status on the arbitrator, which knows.",
    });
  }
  return findings;
}

function electorsOf(device: DeviceSnapshot, tally: Tally, options: QuorumOptions): Elector[] {
  return tally.members.map(({ nodeId, votes, device: state }) => {
    const own = device.link.connected && device.hasVote;
    const peer = state === "voting" && (options.keepsVote ? null : true);
    return { nodeId, votes, reachesArbitrator: nodeId === device.nodeId ? own : peer };
  });
}

export function nodeHealth(device: DeviceSnapshot, options: QuorumOptions): Health {
  const { algorithm, configuredNodes: configured, tally } = device;
  if (tally === null) {
    const summary = "It is not known whether the cluster would survive losing a node.";
    const silent = {
      problem: "Corosync has not given its count of the votes, so quorum is shown as last heard.",
      remedy: "Ask again. If this lasts, corosync is hung or overloaded: see its log.",
    };
    return health("unknown", summary, [silent, ...ownFindings(device)]);
  }
  const members = electorsOf(device, tally, options);
  const electorate = { ...tally, algorithm, configured, members };
  const findings = [
    ...ownFindings(device),
    ...membershipFindings(electorate),
    ...peerFindings(device, tally, options),
  ];
  if (device.quorate) return judgeSurvival(electorate, findings);

  const counted = tally.members.some((m) => m.nodeId === device.nodeId && m.device === "voting");
  const votes = votesOf(members) + (counted ? tally.deviceVotes : 0);
  if (options.waitForAll) {
    findings.push({
      problem: `With wait_for_all, quorum returns only once all ${device.expectedVotes} votes, the device's too, are present together.`,
      remedy: "Bring back every node and the arbitrator.",
    });
  }
  const needed = options.waitForAll ? device.expectedVotes : tally.quorum;
  const summary = `This node has NO quorum: it counts ${votes} of the ${needed} votes needed.`;
  return health("down", summary, findings);
}
