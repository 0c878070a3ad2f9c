/** What corosync makes of a connected cluster. The protocol has no vote counts, so the usual ones are assumed. */
import type { ClusterSnapshot, PartitionSnapshot } from "../../observe/snapshot/snapshot.js";
import { usualCount } from "../../protocol/usual-count.js";
import type { Cluster } from "../core/clusters/cluster.js";
import type { ClusterRecord } from "./cluster-record.js";

/** The default `sync_timeout`. Until then corosync pauses for the vote, and has not given up. */
export const ORDINARY_WAIT_MS_MAX = 30_000;
/** A node says whether it is quorate only once its corosync has counted the last decision. */
export const RECOUNTED_MS = 5000;

export interface Facts extends Omit<ClusterSnapshot, "health"> {
  readonly record: ClusterRecord;
  readonly cluster: Cluster;
  readonly nowMs: number;
  /** This arbitrator is the owner of a group. */
  readonly inGroup?: boolean;
}

export interface Count {
  /** The one nearest to quorum. */
  readonly side: PartitionSnapshot;
  readonly votes: number;
  readonly quorum: number;
  readonly deviceVotes: number;
}

export type Standing =
  | { readonly kind: "quorate" | "unsettled" | "handover" }
  /** Corosync says that it has quorum, which the usual votes would not give. */
  | { readonly kind: "otherVotes" }
  /** `unseen` may have it. `despiteVotes`: the usual votes would give it, and corosync says no. */
  | {
      readonly kind: "inquorate";
      readonly unseen: readonly number[];
      readonly despiteVotes: boolean;
    };

export function countOf({ algorithm, configuredNodes, partitions }: Facts): Count | undefined {
  if (algorithm === null || configuredNodes.length === 0) return undefined;
  const usual = usualCount(algorithm, configuredNodes.length);
  const counts = partitions.map((side) => {
    return { ...usual, side, votes: side.members.length + (side.hasVote ? usual.deviceVotes : 0) };
  });
  const isWinner = ({ side }: Count): number => Number(side.hasVote);
  return counts.sort((a, b) => b.votes - a.votes || isWinner(b) - isWinner(a))[0];
}

/** Nodes out of sight that may have quorum: by their number, a kept vote or another node list. */
function unseenQuorum(
  { configuredNodes, partitions, decision, record }: Facts,
  { quorum }: Count,
): number[] {
  const seen = new Set(partitions.flatMap(({ members }) => members));
  const mayRun = (nodeId: number): boolean => record.departures.get(nodeId)?.inOrder !== true;
  const unseen = configuredNodes.filter((nodeId) => !seen.has(nodeId) && mayRun(nodeId));
  const needsNoCount = decision.rule === "keptVote" || decision.rule === "otherList";
  return needsNoCount || unseen.length >= quorum ? unseen : [];
}

/** How long the wait for the vote will have taken, if nothing more is heard. */
export function waitOf({ cluster, record, nowMs }: Facts): { totalMs: number; leftMs: number } {
  // A connected node gives the vote up at once, and its hold is only the limit on that.
  const lost = cluster.decision.obstacles.filter(({ kind }) => kind !== "nack");
  const leftMs = Math.max(0, ...lost.map(({ untilMs }) => untilMs - nowMs));
  return { totalMs: nowMs - (record.waitingSince?.atMs ?? nowMs) + leftMs, leftMs };
}

export function standingOf(facts: Facts, count: Count): Standing {
  const { cluster, record, decision, partitions, nowMs } = facts;
  const allSay = (quorate: boolean, { connected }: PartitionSnapshot): boolean =>
    connected.every((nodeId) => cluster.members.get(nodeId)?.quorate === quorate);
  const hasVotes = count.votes >= count.quorum;
  const inquorate = (): Standing => {
    return { kind: "inquorate", unseen: unseenQuorum(facts, count), despiteVotes: hasVotes };
  };
  if (decision.state === "unsettled" || decision.state === "waiting") {
    const isOrdinary = waitOf(facts).totalMs <= ORDINARY_WAIT_MS_MAX;
    if (decision.state === "unsettled")
      return hasVotes || isOrdinary ? { kind: "unsettled" } : inquorate();
    if (hasVotes) return { kind: "quorate" };
    // While corosync pauses, what a node said last is about the ring before.
    const hadQuorum = !partitions.every((side) => allSay(false, side));
    return isOrdinary && hadQuorum ? { kind: "handover" } : inquorate();
  }
  const changedMs = Math.max(record.decided.atMs, record.ringChanged?.atMs ?? -Infinity);
  const isRecounted = nowMs - changedMs >= RECOUNTED_MS;
  if (hasVotes) return isRecounted && allSay(false, count.side) ? inquorate() : { kind: "quorate" };
  return isRecounted && partitions.some((side) => allSay(true, side))
    ? { kind: "otherVotes" }
    : inquorate();
}
