/** The arbitrator and its clusters at one moment, as plain JSON. */
import type {
  ClusterSnapshot,
  HoldSnapshot,
  MemberSnapshot,
} from "../../observe/snapshot/snapshot.js";
import { formatRing } from "../../protocol/values.js";
import type { Arbitrator } from "../core/arbitrator.js";
import type { Cluster } from "../core/clusters/cluster.js";
import { explainDecision } from "../core/voting/explain.js";
import type { Member } from "../core/voting/member.js";
import { absentHealth, withShadowed } from "./absence.js";
import type { ClusterRecord } from "./cluster-record.js";
import { clusterHealth } from "./health.js";
import { partitionsOf } from "./partitions.js";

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

const NOBODY_CONNECTED = {
  state: "unsettled",
  rule: null,
  winner: [],
  reason: "No new decision: no node is connected.",
} as const;

function decisionOf({ decision, names }: Cluster, nowMs: number): ClusterSnapshot["decision"] {
  const { state, rule = null, winner } = decision;
  return { state, rule, winner, reason: explainDecision(decision, nowMs, names) };
}

/** `cluster` is undefined once the core has forgotten it. `shadowed` is a lost namesake. */
export function clusterSnapshot(
  record: ClusterRecord,
  cluster: Cluster | undefined,
  nowMs: number,
  shadowed?: ClusterRecord,
  inGroup?: boolean,
): ClusterSnapshot {
  const members = [...(cluster?.members.values() ?? [])].sort(
    (a, b) => a.who.nodeId - b.who.nodeId,
  );
  const { absence } = record;
  const facts = {
    name: record.name,
    algorithm: members[0]?.who.algorithm ?? null,
    verified: record.verified,
    configuredNodes: members.find(({ config }) => config)?.config?.ids ?? record.configured,
    nodeNames: record.names,
    lastSeen: absence?.lastSeen.time ?? null,
    connectedNodes: members.map(({ who }) => who.nodeId),
    partitions: partitionsOf(members),
    holds: cluster ? holdsOf(cluster, nowMs) : [],
    decision: cluster && !absence ? decisionOf(cluster, nowMs) : NOBODY_CONNECTED,
    nodes: cluster ? members.map((member) => memberSnapshot(member, cluster, nowMs)) : [],
  };
  if (absence || !cluster) {
    return { ...facts, health: absentHealth(record, cluster?.referee.barsRefusedNodes === true) };
  }
  const health = clusterHealth({ ...facts, record, cluster, nowMs, inGroup });
  return { ...facts, health: shadowed ? withShadowed(health, shadowed) : health };
}
