/** The arbitrator and its clusters at one moment, as plain JSON. */
import type {
  ClusterSnapshot,
  HoldSnapshot,
  MemberSnapshot,
  PartitionSnapshot,
} from "../../observe/snapshot/snapshot.js";
import { formatRing } from "../../protocol/values.js";
import { sideOf, type Side } from "../core/voting/agreement.js";
import { scoreOf } from "../core/voting/algorithms/ranking.js";
import type { Arbitrator } from "../core/arbitrator.js";
import type { Cluster } from "../core/clusters/cluster.js";
import { explainDecision } from "../core/voting/explain.js";
import type { Member } from "../core/voting/member.js";
import { clusterHealth } from "./health.js";

/** All that status may read of the arbitrator. */
export type ArbitratorView = Pick<Arbitrator, "clusters" | "connectionCount">;

/** Leaves out those that only their holds keep on record. */
export function countConnectedClusters({ clusters }: ArbitratorView): number {
  let count = 0;
  for (const { members } of clusters.values()) if (members.size > 0) count++;
  return count;
}

function msLeft(untilMs: number, nowMs: number): number {
  return Math.max(0, Math.round(untilMs - nowMs));
}

/** As they are reported, so they may overlap while the decision is unsettled. */
function partitionsOf(members: readonly Member[]): PartitionSnapshot[] {
  const sides = new Map<string, Side>();
  for (const member of members) {
    if (member.membership === undefined) continue;
    const key = `${formatRing(member.ringId)} ${member.membership.key}`;
    const known = sides.get(key);
    if (known) known.reporters.push(member);
    else sides.set(key, sideOf(member));
  }
  return [...sides.values()].map(({ ringId, members, reporters }) => ({
    ringId: formatRing(ringId),
    members,
    connected: reporters.map(({ who }) => who.nodeId),
    score: scoreOf(reporters),
    hasVote: reporters.some(({ verdict }) => verdict === "ack"),
  }));
}

function holdsOf({ holds, members }: Cluster, nowMs: number): HoldSnapshot[] {
  return [...holds.running].map(({ nodeId, ringId, withdrawn, untilMs }) => ({
    nodeId,
    kind: withdrawn ? "withdrawn" : ringId ? "granted" : "presumed",
    connected: members.has(nodeId),
    leftMs: msLeft(untilMs, nowMs),
  }));
}

function memberSnapshot(member: Member, { holds }: Cluster, nowMs: number): MemberSnapshot {
  const { nodeId, address, security, lease } = member.who;
  const heldUntilMs = member.verdict === "ack" ? holds.get(nodeId)?.untilMs : undefined;
  // A hold can outlast the lease, by the time that corosync needs to count again.
  const untilMs = Math.min(heldUntilMs ?? nowMs, member.silentAtMs);
  return {
    nodeId,
    address,
    security,
    ringId: formatRing(member.ringId),
    vote: member.verdict ?? null,
    heuristics: member.heuristics ?? null,
    heardAgoMs: msLeft(nowMs, member.heardMs),
    lease: lease ? { lengthMs: lease.terms.leaseMs, leftMs: msLeft(untilMs, nowMs) } : null,
  };
}

export function clusterSnapshot(cluster: Cluster, nowMs: number): ClusterSnapshot {
  const members = [...cluster.members.values()].sort((a, b) => a.who.nodeId - b.who.nodeId);
  const { state, rule = null, winner } = cluster.decision;
  const facts = {
    name: cluster.name,
    algorithm: members[0]?.who.algorithm ?? null,
    verified: cluster.verified,
    configuredNodes: members.find(({ config }) => config)?.config?.ids ?? [],
    connectedNodes: members.map(({ who }) => who.nodeId),
    partitions: partitionsOf(members),
    holds: holdsOf(cluster, nowMs),
    decision: { state, rule, winner, reason: explainDecision(cluster.decision, nowMs) },
    nodes: members.map((member) => memberSnapshot(member, cluster, nowMs)),
  };
  return { ...facts, health: clusterHealth(facts, cluster.referee.barsRefusedNodes) };
}
