/** The arbitrator's verdict. The protocol carries no vote counts, so the usual ones are assumed. */
import {
  failingHeuristics,
  health,
  judgeSurvival,
  membershipFindings,
} from "../../observe/snapshot/health.js";
import { usualCount } from "../../protocol/usual-count.js";
import type {
  ClusterSnapshot,
  Finding,
  Health,
  PartitionSnapshot,
} from "../../observe/snapshot/snapshot.js";
import { nodesInWords } from "../../pure/words.js";

type Facts = Omit<ClusterSnapshot, "health">;

const ASK_THE_NODE = "Run castvote status there: it says whether qdevice runs and what stops it.";

function nodeFindings({ nodes, connectedNodes }: Facts, side: PartitionSnapshot): Finding[] {
  const findings: Finding[] = [];
  const absent = side.members.filter((nodeId) => !connectedNodes.includes(nodeId));
  if (absent.length > 0) {
    const problem = `Corosync runs on ${nodesInWords(absent)}, but no qdevice is connected from there.`;
    findings.push({ problem, remedy: ASK_THE_NODE });
  }
  const failing = nodes.filter(({ heuristics }) => heuristics === "fail");
  if (failing.length > 0) findings.push(failingHeuristics(failing.map(({ nodeId }) => nodeId)));
  return findings;
}

function splitFinding({ partitions }: Facts): Finding {
  return {
    problem: `The cluster is split into ${partitions.length} partitions.`,
    remedy: "Repair the network between the nodes. corosync-cfgtool -s on a node shows its links.",
  };
}

const KEPT_FOR_A_REFUSAL: Finding = {
  problem:
    "The cluster stays on record because it was split when it left: a lost node may be keeping " +
    "the vote, so the side that was refused must stay refused.",
  remedy:
    "This ends when the nodes form one partition again, or when this arbitrator restarts. " +
    "Restart it for this only if corosync is stopped on the side that had the vote.",
};

export function clusterHealth(facts: Facts, barsRefusedNodes: boolean): Health {
  const { algorithm, configuredNodes: configured, partitions, decision } = facts;
  if (algorithm === null) {
    const verdict = health("atRisk", "No node is connected, so none can get the vote.", [
      {
        problem: "Every node has left or is out of reach.",
        remedy: "Unless the cluster was stopped on purpose, run castvote status on its nodes.",
      },
      ...(barsRefusedNodes ? [KEPT_FOR_A_REFUSAL] : []),
    ]);
    return { ...verdict, survivesNodeLoss: null };
  }
  const [side] = [...partitions].sort(
    (a, b) => Number(b.hasVote) - Number(a.hasVote) || b.members.length - a.members.length,
  );
  if (side === undefined || decision.state === "unsettled") {
    return health("unknown", "The nodes' reports are incomplete or disagree.", [
      { problem: decision.reason, remedy: "If this lasts, run castvote status on the nodes." },
    ]);
  }
  const members = side.members.map((nodeId) => ({
    nodeId,
    votes: 1,
    reachesArbitrator: side.connected.includes(nodeId),
  }));
  const count = usualCount(algorithm, configured.length);
  const electorate = { algorithm, configured, members, ...count };
  const findings = [
    ...(partitions.length > 1 ? [splitFinding(facts)] : membershipFindings(electorate)),
    ...nodeFindings(facts, side),
  ];
  const votes = members.length + (side.hasVote ? count.deviceVotes : 0);
  if (votes >= count.quorum) return judgeSurvival(electorate, findings);
  const unseen = configured.filter((id) => !partitions.some((p) => p.members.includes(id)));
  if (unseen.length >= count.quorum) {
    const doubt = `No connected side has quorum, but ${nodesInWords(unseen)} may have it unseen.`;
    return { ...health("atRisk", doubt, findings), survivesNodeLoss: null };
  }
  const summary =
    decision.state === "waiting"
      ? `The vote is on its way to ${nodesInWords(decision.winner)}, and quorum waits for it.`
      : `No connected side has quorum: the best has ${votes} of the ${count.quorum} votes needed.`;
  return health(decision.state === "waiting" ? "atRisk" : "down", summary, findings);
}
