/** The verdict on a node whose daemon is not at work, from what corosync itself says. */
import { readCounting } from "../../corosync-conf/rules/counting.js";
import { readNodeNames } from "../../corosync-conf/rules/names.js";
import { hasDevice } from "../../corosync-conf/rules/device.js";
import { ALGORITHM_KEY } from "../../corosync-conf/rules/net.js";
import { health, judgeSurvival, missingNodes } from "../../observe/snapshot/health.js";
import type { Health } from "../../observe/snapshot/snapshot.js";
import type { Finding } from "../../pure/finding.js";
import type { Census } from "../corosync/corosync.js";
import { stoppedPeers } from "./findings.js";
import { forcedHealth, isForced } from "./forced-quorum.js";
import { noQuorum } from "./health.js";

/** The first of `causes` says why the daemon is not at work. */
export function idleHealth(causes: readonly Finding[], census: Census | undefined): Health {
  if (census === undefined) {
    const summary =
      "This node cannot get the arbitrator's vote, nor judge the rest of the cluster.";
    const level = causes[0]?.code === "corosyncDown" ? "down" : "unknown";
    return { ...health(level, summary, causes), survivesNodeLoss: null };
  }
  const { cmap, nodes, nodeId: ownId, quorate, totalVotes, tally } = census;
  if (!tally.members.some(({ nodeId }) => nodeId === ownId) && quorate) {
    const summary = "This node has quorum, but its node list does not tell who the members are.";
    return health("unknown", summary, causes);
  }
  const names = readNodeNames(cmap, nodes);
  const withDevice = hasDevice(cmap);
  const electorate = {
    quorum: tally.quorum,
    deviceVotes: withDevice ? tally.deviceVotes : 0,
    algorithm: cmap.get(ALGORITHM_KEY)?.endsWith("lms") ? ("lms" as const) : ("ffsplit" as const),
    configured: nodes.flatMap(({ nodeId }) => nodeId ?? []),
    // Corosync goes on counting a dead daemon's last poll for a while.
    members: tally.members.map(({ nodeId, votes, device }) => ({
      nodeId,
      votes,
      reachesArbitrator: nodeId !== ownId && device === "voting",
    })),
    names,
  };
  const findings = [
    ...causes,
    ...missingNodes(electorate),
    ...(withDevice ? stoppedPeers(tally, ownId, names) : []),
  ];
  if (!quorate) return noQuorum(totalVotes, tally.quorum, findings);
  if (withDevice && isForced(electorate, readCounting(cmap))) return forcedHealth(findings);
  const verdict = judgeSurvival(electorate, findings);
  return { ...verdict, summary: `This node has quorum. ${verdict.summary}` };
}
