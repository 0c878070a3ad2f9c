/** The verdict on a cluster of which no node is connected. */
import { health } from "../../observe/snapshot/health.js";
import type { Health } from "../../observe/snapshot/snapshot.js";
import { finding, type Finding } from "../../pure/finding.js";
import { nodesInWords } from "../../pure/words.js";
import { commandFor } from "../core/advice.js";
import type { LeaveCause, Retirement } from "../core/events.js";
import type { ClusterRecord, Departure } from "./cluster-record.js";

const DEPARTURES_NAMED_MAX = 8;
const NO_VOTE = "No node is connected, so none can get the vote.";

const WENT: Readonly<Record<LeaveCause, string>> = {
  released: "stopped its qdevice",
  replaced: "moved to a new connection",
  closed: "lost its connection",
  silent: "fell silent",
  refused: "was disconnected by this arbitrator",
};

const RETIRED: Readonly<Record<Retirement, readonly [what: string, problem: string]>> = {
  stopped: ["Stopped", "Its nodes have stopped their qdevice in order."],
  dismissed: ["Last seen", "It was dismissed, and has not connected since."],
  revoked: ["Last seen", "It was revoked."],
};

const KEPT_FOR_A_REFUSAL = finding(
  "warning",
  "keptRefusal",
  "The cluster stays on record because it was split when it left: a lost node may be keeping " +
    "the vote, so the side that was refused must stay refused.",
  "This ends when the nodes form one partition again, or when this arbitrator restarts. " +
    "Restart it for this only if corosync is stopped on the side that had the vote.",
);

/** How and when each of these nodes went, as far as that is known. */
export function departuresInWords(
  nodeIds: readonly number[],
  {
    departures,
    names,
  }: Pick<ClusterRecord, "names"> & { departures: ReadonlyMap<number, Departure> },
): string[] {
  return nodeIds.slice(0, DEPARTURES_NAMED_MAX).flatMap((nodeId) => {
    const { cause, inOrder, lastSeen } = departures.get(nodeId) ?? {};
    if (cause === undefined) return [];
    const how = WENT[inOrder ? "released" : cause];
    return [`${nodesInWords([nodeId], names)} ${how} at ${lastSeen?.time}`];
  });
}

function dismissal(name: string): string {
  return `If it is stopped or gone for good, run ${commandFor("dismiss", name)} on the arbitrator.`;
}

function lostFinding({ name, names, configured, departures, absence }: ClusterRecord): Finding {
  const lost = absence?.lost ?? new Map<number, Departure>();
  const those = nodesInWords([...lost.keys()], names);
  const all = new Map([...departures, ...lost]);
  const evidence = departuresInWords([...new Set([...lost.keys(), ...configured])], {
    departures: all,
    names,
  });
  if ([...lost.values()].every(({ inOrder }) => inOrder === null)) {
    const problem =
      `The connection of ${those} has ended. Without TLS or leases, that looks the same for a ` +
      "qdevice that was stopped and one that has failed.";
    const remedy = `Run \`corosync-quorumtool\` on its nodes. ${dismissal(name)}`;
    return finding("warning", "clusterLost", problem, remedy, ...evidence);
  }
  return finding(
    "critical",
    "clusterLost",
    `Contact with the whole cluster is lost: ${those} went without being stopped. Either the ` +
      "network to this arbitrator has failed, or the nodes or their qdevice have.",
    `Run \`castvote status\` on its nodes, or read qdevice's log there. ${dismissal(name)}`,
    ...evidence,
  );
}

function prospects({ absence, configured, names }: ClusterRecord): string {
  const ring = absence?.ring ?? [];
  if (ring.length === 0) return "Whether it has quorum cannot be seen from here.";
  const inRing = new Set(ring);
  return configured.every((nodeId) => inRing.has(nodeId))
    ? "It was whole when last seen, and may still have quorum. That cannot be seen from here."
    : `It was last seen with only ${nodesInWords(ring, names)}, so it may have lost quorum.`;
}

export function absentHealth(record: ClusterRecord, barsRefusedNodes: boolean): Health {
  const { lastSeen, retired } = record.absence ?? {};
  const [what, why = ""] = retired ? RETIRED[retired.how] : ["Lost contact"];
  const cause = retired
    ? finding("note", "clusterRetired", why, "Nothing, unless it should be running.")
    : lostFinding(record);
  const findings = [cause, ...(barsRefusedNodes ? [KEPT_FOR_A_REFUSAL] : [])];
  const isInDoubt = cause.severity === "warning" && !barsRefusedNodes;
  const summary = retired ? NO_VOTE : `${NO_VOTE} ${prospects(record)}`;
  return {
    ...health(isInDoubt ? "unknown" : "atRisk", summary, findings),
    survivesNodeLoss: null,
    headline: { what, since: lastSeen?.time ?? null, vote: "no node can get the vote" },
  };
}

/** Anyone can connect under a lost cluster's name, and that must not end the alarm. */
export function withShadowed(own: Health, { name, absence }: ClusterRecord): Health {
  const lost = finding(
    "critical",
    "clusterLost",
    "Contact is lost with the nodes that showed certificates for this name. Those that are " +
      "connected now have none, so they may be others.",
    `If you turned TLS off on its nodes, run ${commandFor("dismiss", name)} on the arbitrator. ` +
      "If not, run `castvote status` on them.",
  );
  const since = absence?.lastSeen.time ?? null;
  const summary = "The nodes with certificates are not connected, so they cannot get the vote.";
  return {
    ...health(own.level === "down" ? "down" : "atRisk", summary, [lost, ...own.findings]),
    survivesNodeLoss: null,
    headline: {
      what: "Lost contact",
      since,
      vote: "only nodes without certificates are connected",
    },
  };
}
