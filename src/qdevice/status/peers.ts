/** The comparison with the other nodes, as status shows it. */
import type { Health, PeersSnapshot } from "../../observe/snapshot/snapshot.js";
import type { Device } from "../core/device.js";
import type { Peers } from "../core/paths/peers.js";

export function peersSnapshot(peers: Peers, { ring, identity }: Device): PeersSnapshot {
  const others = ring?.members.filter((nodeId) => nodeId !== identity.nodeId) ?? [];
  return {
    compared: others.filter((nodeId) => peers.hasReportOf(nodeId)),
    uncompared: others.filter((nodeId) => !peers.hasReportOf(nodeId)),
    differences: peers.differences,
  };
}

/** A conflict puts the cluster at risk, even though it would survive losing a node. */
export function withDifferences(health: Health, { differences }: PeersSnapshot): Health {
  const found = differences.map(({ problem, remedy }) => ({ problem, remedy }));
  const findings = [...found, ...health.findings];
  if (health.level === "down" || !differences.some(({ conflict }) => conflict)) {
    return { ...health, findings };
  }
  const danger = "A split would leave BOTH halves quorate.";
  const summary = health.level === "ok" ? danger : `${danger} ${health.summary}`;
  return { ...health, level: "atRisk", summary, findings };
}
