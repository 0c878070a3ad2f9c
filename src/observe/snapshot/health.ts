/** Would a partition survive the loss of any one node? Votes are counted as votequorum does. */
import type { AlgorithmName } from "../../protocol/values.js";
import type { Finding, Health, HealthLevel } from "./snapshot.js";
import { finding, worstFirst } from "../../pure/finding.js";
import type { NodeNames } from "../../pure/node-names.js";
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
  readonly names?: NodeNames;
  /** The node on whose host the arbitrator runs, if any. */
  readonly arbitratorOn?: number;
  /** That is one member of a group, and another would serve the nodes in its place. */
  readonly inGroup?: boolean;
}

const TEST_ALGORITHM = finding(
  "critical",
  "testAlgorithm",
  "The test algorithm gives the vote to every side of a split.",
  "Set quorum.device.net.algorithm to ffsplit or lms.",
);

const SURVIVES = { down: false, atRisk: false, unknown: null, ok: true } as const;

export function health(level: HealthLevel, summary: string, findings: readonly Finding[]): Health {
  return { level, survivesNodeLoss: SURVIVES[level], summary, findings: worstFirst(findings) };
}

export function votesOf(members: readonly Pick<Elector, "votes">[]): number {
  return members.reduce((sum, { votes }) => sum + votes, 0);
}

/** The same finding, in a cluster that would survive losing a node all the same. */
export function survivable(found: Finding): Finding {
  return found.severity === "critical" ? { ...found, severity: "warning" } : found;
}

interface Outcome {
  readonly level: Exclude<HealthLevel, "down">;
  /** Completes "Without node 1, ...". */
  readonly why: string;
  /** The nodes of which `why` is said, perhaps with the lost one among them. */
  readonly of?: readonly Elector[];
}

/** Made once for all losses, since a peer may report a ring of a thousand nodes. */
interface Totals {
  readonly votes: number;
  readonly cut: readonly Elector[];
  readonly unknown: readonly Elector[];
}

function totalsOf({ members }: Electorate): Totals {
  const those = (reaches: boolean | null): Elector[] =>
    members.filter((member) => member.reachesArbitrator === reaches);
  return { votes: votesOf(members), cut: those(false), unknown: those(null) };
}

function afterLosing(lost: Elector, electorate: Electorate, totals: Totals): Outcome {
  const { algorithm, configured, members, quorum, deviceVotes } = electorate;
  const leftCount = members.length - 1;
  const votes = totals.votes - lost.votes;
  if (leftCount === 0) return { level: "atRisk", why: "no node is left on its side" };
  if (votes >= quorum) return { level: "ok", why: "" };
  if (lost.nodeId === electorate.arbitratorOn && !electorate.inGroup) {
    return { level: "atRisk", why: "the arbitrator is gone too, since it runs on that node" };
  }
  const mayWin = algorithm !== "ffsplit" || 2 * leftCount >= configured.length;
  const most = votes + (mayWin ? deviceVotes : 0);
  if (most < quorum) {
    const withheld = mayWin ? "even with the device's" : "and ffsplit gives none to less than half";
    const device = deviceVotes > 0 ? withheld : "and no quorum device adds any";
    return {
      level: "atRisk",
      why: `the rest have ${most} of the ${quorum} votes needed, ${device}`,
    };
  }
  // Each corosync counts the device only if its own qdevice casts the vote.
  const { cut, unknown } = totals;
  const remains = (member: Elector): boolean => member !== lost;
  const why = "would need the arbitrator's vote";
  if (cut.some(remains)) return { level: "atRisk", why: `${why} and cannot get it`, of: cut };
  return unknown.some(remains) ? { level: "unknown", why, of: unknown } : { level: "ok", why: "" };
}

function lossInWords(lost: Elector, { why, of = [] }: Outcome, names?: NodeNames): string {
  const others = of.filter((member) => member !== lost).map(({ nodeId }) => nodeId);
  const subject = others.length > 0 ? `${nodesInWords(others, names)} ` : "";
  return `Without ${nodesInWords([lost.nodeId], names)}, ${subject}${why}.`;
}

/** For a partition that has quorum now. `findings` are the causes that the caller knows of. */
export function judgeSurvival(electorate: Electorate, findings: readonly Finding[]): Health {
  const dangers = electorate.algorithm === "test" ? [TEST_ALGORITHM] : [];
  return withTwoHalves(judgeLosses(electorate, findings), dangers);
}

function judgeLosses(electorate: Electorate, findings: readonly Finding[]): Health {
  const totals = totalsOf(electorate);
  const outcomes = electorate.members.map((lost) => ({
    lost,
    ...afterLosing(lost, electorate, totals),
  }));
  const worst =
    outcomes.find(({ level }) => level === "atRisk") ??
    outcomes.find(({ level }) => level === "unknown");
  if (worst === undefined) {
    return health("ok", "The cluster would survive losing any one node.", findings.map(survivable));
  }
  const fatal = outcomes.filter(({ level }) => level === worst.level);
  const which =
    fatal.length > 1 && fatal.length === outcomes.length
      ? "any node"
      : `${fatal.length > 1 ? "any of " : ""}${nodesInWords(
          fatal.map(({ lost }) => lost.nodeId),
          electorate.names,
        )}`;
  const verdict =
    worst.level === "atRisk"
      ? "The cluster would NOT survive"
      : "It is not known whether the cluster would survive";
  const summary = `${verdict} losing ${which}. ${lossInWords(worst.lost, worst, electorate.names)}`;
  const doubtful = outcomes.flatMap(({ level, lost }) =>
    level === "unknown" && level !== worst.level ? lost.nodeId : [],
  );
  if (doubtful.length === 0) return health(worst.level, summary, findings);
  const doubt = `Losing ${nodesInWords(doubtful, electorate.names)} may cost quorum too.`;
  return health(worst.level, `${summary} ${doubt}`, findings);
}

/**
 * Adds findings that do not bear on the loss of a node. A critical one means that a split would
 * leave both halves quorate, which puts even a cluster that would survive at risk.
 */
export function withTwoHalves(verdict: Health, dangers: readonly Finding[]): Health {
  const findings = worstFirst([...dangers, ...verdict.findings]);
  if (verdict.level === "down" || !dangers.some(({ severity }) => severity === "critical")) {
    return { ...verdict, findings };
  }
  const danger = "A split would leave BOTH halves quorate.";
  const summary = verdict.level === "ok" ? danger : `${danger} ${verdict.summary}`;
  return { ...verdict, level: "atRisk", summary, findings };
}

/** For a side that has heard nothing of the nodes that it lacks. */
export function missingNodes({ configured, members, names }: Electorate): Finding[] {
  const present = members.map(({ nodeId }) => nodeId);
  const isPresent = new Set(present);
  const missing = configured.filter((nodeId) => !isPresent.has(nodeId));
  if (missing.length === 0) return [];
  const those = nodesInWords(missing, names);
  return [
    finding(
      "critical",
      "nodeMissing",
      `The partition of ${nodesInWords(present, names)} lacks ${those}.`,
      `Check that ${those} ${missing.length > 1 ? "are" : "is"} up, and run \`castvote doctor\` there. ` +
        "If corosync runs and answers there, the cluster is split, and `corosync-cfgtool -s` " +
        "shows which link is down.",
    ),
  ];
}

/** What both kinds of host can tell of the way in which the cluster is set up. */
export function setupFindings(electorate: Electorate): Finding[] {
  const { algorithm, configured, arbitratorOn, names, inGroup } = electorate;
  const findings: Finding[] = [];
  if (arbitratorOn !== undefined) findings.push(arbitratorOnNode(arbitratorOn, names, inGroup));
  if (algorithm === "ffsplit" && configured.length % 2 === 1) {
    findings.push(
      finding(
        "warning",
        "oddNodes",
        `With ffsplit on an odd number of nodes (${configured.length}), ` +
          "a bare majority of them has quorum only while the arbitrator is there.",
        "Use lms, add a node, or remove the quorum device.",
      ),
    );
  }
  return findings;
}

export function arbitratorOnNode(nodeId: number, names?: NodeNames, inGroup?: boolean): Finding {
  if (inGroup) {
    return finding(
      "warning",
      "memberOnNode",
      `A member of the arbitrators' group runs on ${nodesInWords([nodeId], names)}. ` +
        "If that host fails while it is the owner, the other nodes wait for the vote much longer.",
      "Run the members on hosts that are no nodes.",
    );
  }
  return finding(
    "critical",
    "arbitratorOnNode",
    `The arbitrator runs on ${nodesInWords([nodeId], names)}, so one fault takes both away.`,
    "Run the arbitrator on a third host. `castvote invite` there prints the command that moves " +
      "this cluster to it.",
  );
}

export function failingHeuristics(nodeIds: readonly number[], names?: NodeNames): Finding {
  return finding(
    "warning",
    "heuristicsFail",
    `The heuristics fail on ${nodesInWords(nodeIds, names)}, which counts against that side in a split.`,
    "Run `castvote heuristics` there, and mend what the failing command tests.",
  );
}
