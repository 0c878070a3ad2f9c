/** Would a partition survive the loss of any one node? Votes are counted as votequorum does. */
import type { AlgorithmName } from "../../protocol/values.js";
import type { Finding, Health, HealthLevel } from "./snapshot.js";
import { nodesInWords } from "../../pure/words.js";

export interface Elector {
  readonly nodeId: number;
  readonly votes: number;
  /** Whether its qdevice could get the vote in a new ring. Null when that is not known. */
  readonly reachesArbitrator: boolean | null;
}

export interface Electorate {
  readonly algorithm: AlgorithmName;
  readonly configured: readonly number[];
  /** Of the partition that is judged. */
  readonly members: readonly Elector[];
  readonly quorum: number;
  readonly deviceVotes: number;
}

const SURVIVES = { down: false, atRisk: false, unknown: null, ok: true } as const;

export function health(level: HealthLevel, summary: string, findings: readonly Finding[]): Health {
  return { level, survivesNodeLoss: SURVIVES[level], summary, findings };
}

export function votesOf(members: readonly Pick<Elector, "votes">[]): number {
  return members.reduce((sum, { votes }) => sum + votes, 0);
}

interface Outcome {
  readonly level: Exclude<HealthLevel, "down">;
  /** Completes "If node 1 fails, ...". */
  readonly why: string;
}

function afterLosing(lost: Elector, electorate: Electorate): Outcome {
  const { algorithm, configured, members, quorum, deviceVotes } = electorate;
  const left = members.filter((member) => member !== lost);
  const votes = votesOf(left);
  if (left.length === 0) return { level: "atRisk", why: "no node is left" };
  if (votes >= quorum) return { level: "ok", why: "" };
  const mayWin = algorithm !== "ffsplit" || 2 * left.length >= configured.length;
  const most = votes + (mayWin ? deviceVotes : 0);
  if (most < quorum) {
    const device = mayWin ? "even with the device's" : "and ffsplit gives none to less than half";
    return {
      level: "atRisk",
      why: `the rest have ${most} of the ${quorum} votes needed, ${device}`,
    };
  }
  // Each corosync counts the device only if its own qdevice casts the vote.
  const those = (reaches: boolean | null): number[] =>
    left.filter((member) => member.reachesArbitrator === reaches).map(({ nodeId }) => nodeId);
  const [cut, unknown] = [those(false), those(null)];
  if (cut.length > 0) {
    const why = `${nodesInWords(cut)} would need the arbitrator's vote and cannot get it`;
    return { level: "atRisk", why };
  }
  if (unknown.length === 0) return { level: "ok", why: "" };
  return { level: "unknown", why: `${nodesInWords(unknown)} would need the arbitrator's vote` };
}

/** For a partition that has quorum now. `findings` are the causes that the caller knows of. */
export function judgeSurvival(electorate: Electorate, findings: readonly Finding[]): Health {
  const outcomes = electorate.members.map((lost) => ({ lost, ...afterLosing(lost, electorate) }));
  const worst =
    outcomes.find(({ level }) => level === "atRisk") ??
    outcomes.find(({ level }) => level === "unknown");
  if (worst === undefined) {
    return health("ok", "The cluster would survive losing any one node.", findings);
  }
  const fatal = outcomes.filter(({ level }) => level === worst.level);
  const which =
    fatal.length > 1 && fatal.length === outcomes.length
      ? "any node"
      : `${fatal.length > 1 ? "any of " : ""}${nodesInWords(fatal.map(({ lost }) => lost.nodeId))}`;
  const verdict =
    worst.level === "atRisk"
      ? "The cluster would NOT survive"
      : "It is not known whether the cluster would survive";
  const summary = `${verdict} losing ${which}. Without node ${worst.lost.nodeId}, ${worst.why}.`;
  return health(worst.level, summary, findings);
}

/** What both kinds of host can tell from the node list and one partition's members. */
export function membershipFindings({ algorithm, configured, members }: Electorate): Finding[] {
  const findings: Finding[] = [];
  const present = new Set(members.map(({ nodeId }) => nodeId));
  const missing = configured.filter((nodeId) => !present.has(nodeId));
  if (missing.length > 0) {
    findings.push({
      problem: `The partition of ${nodesInWords([...present])} lacks ${nodesInWords(missing)}.`,
      remedy:
        `Start corosync on ${nodesInWords(missing)}. ` +
        "If it is running, the cluster is split: check its links with corosync-cfgtool -s.",
    });
  }
  if (algorithm === "ffsplit" && configured.length % 2 === 1) {
    findings.push({
      problem:
        `With ffsplit on an odd number of nodes (${configured.length}), ` +
        "a bare majority of them has quorum only while the arbitrator is there.",
      remedy: "Use lms, add a node, or remove the quorum device.",
    });
  }
  if (algorithm === "test") {
    findings.push({
      problem: "The test algorithm gives the vote to every side of a split.",
      remedy: "Set quorum.device.net.algorithm to ffsplit or lms.",
    });
  }
  return findings;
}

export function failingHeuristics(nodeIds: readonly number[]): Finding {
  return {
    problem: `The heuristics fail on ${nodesInWords(nodeIds)}, which counts against that side in a split.`,
    remedy: "Run castvote heuristics there, and mend what the failing command tests.",
  };
}
