/** The arbitrator's verdict on a cluster that is connected. */
import {
  failingHeuristics,
  health,
  judgeSurvival,
  missingNodes,
  setupFindings,
  survivable,
  type Electorate,
} from "../../observe/snapshot/health.js";
import type { Finding, Headline, Health } from "../../observe/snapshot/snapshot.js";
import { finding } from "../../pure/finding.js";
import { capitalized, nodesInWords, secondsInWords } from "../../pure/words.js";
import { departuresInWords } from "./absence.js";
import { latest, type Moment } from "./cluster-record.js";
import { countOf, ORDINARY_WAIT_MS_MAX, standingOf, waitOf } from "./quorum.js";
import type { Count, Facts, Standing } from "./quorum.js";
import { sidesInWords } from "./splits.js";

/** A finding, with the words for it in a headline. */
interface Cause {
  readonly finding: Finding;
  readonly what: string;
  readonly since?: Moment | undefined;
}

const SETUP: Readonly<Record<string, string>> = {
  arbitratorOnNode: "Arbitrator on one of the nodes",
  memberOnNode: "Owner of the group on one of the nodes",
  testAlgorithm: "Unsafe algorithm",
  oddNodes: "Odd number of nodes under ffsplit",
};

function named(nodeIds: readonly number[], { record }: Facts): string {
  return nodesInWords(nodeIds, record.names);
}

/** Behind a proxy on this host all nodes look local, so one must come from elsewhere. */
function hostOfArbitrator({ cluster }: Facts): number | undefined {
  const local = [...cluster.members.values()].filter(({ who }) => who.isLocal);
  return local.length === 1 && cluster.members.size > 1 ? local[0]?.who.nodeId : undefined;
}

function electorateOf(facts: Facts, { side, quorum, deviceVotes }: Count): Electorate {
  const connected = new Set(side.connected);
  return {
    algorithm: facts.algorithm ?? "ffsplit",
    configured: facts.configuredNodes,
    members: side.members.map((nodeId) => ({
      nodeId,
      votes: 1,
      reachesArbitrator: connected.has(nodeId),
    })),
    quorum,
    deviceVotes,
    names: facts.record.names,
    arbitratorOn: hostOfArbitrator(facts),
    inGroup: facts.inGroup,
  };
}

function splitCause({ partitions, record, decision }: Facts): Cause {
  const sides = sidesInWords(
    partitions.map(({ members }) => members),
    record.names,
  );
  const split = finding(
    "critical",
    "split",
    `The cluster is split into ${partitions.length} partitions: ${sides}. Corosync runs on each, and they cannot reach each other.`,
    "Repair the network between the nodes. `corosync-cfgtool -s` on a node shows its links.",
    decision.reason,
  );
  return { finding: split, what: "Split", since: record.split?.since };
}

function membershipCauses(facts: Facts, electorate: Electorate): Cause[] {
  const { partitions, configuredNodes, connectedNodes, record } = facts;
  const causes = partitions.length > 1 ? [splitCause(facts)] : [];
  const running = new Set(partitions.flatMap(({ members }) => members));
  const missing = configuredNodes.filter((nodeId) => !running.has(nodeId));
  const configured = [...electorate.members.map(({ nodeId }) => nodeId), ...missing];
  for (const lack of missingNodes({ ...electorate, configured })) {
    causes.push({
      finding: { ...lack, evidence: [...lack.evidence, ...departuresInWords(missing, record)] },
      what: `Lost ${named(missing, facts)}`,
      since: record.lostAt(missing),
    });
  }
  const connected = new Set(connectedNodes);
  const absent = [...running].filter((nodeId) => !connected.has(nodeId));
  if (absent.length === 0) return causes;
  const those = named(absent, facts);
  const noQdevice = finding(
    "critical",
    "qdeviceMissing",
    `Corosync runs on ${those}, but no qdevice is connected from there.`,
    "Run `castvote doctor` there: it says whether qdevice runs and what stops it.",
    ...departuresInWords(absent, record),
  );
  const since = latest(absent.map((nodeId) => record.departures.get(nodeId)?.lastSeen));
  return [
    ...causes,
    { finding: noQdevice, what: `${since ? "Lost the" : "No"} qdevice on ${those}`, since },
  ];
}

function lesserCauses(facts: Facts, electorate: Electorate, verdict: Health): Cause[] {
  const causes = [...verdict.findings, ...setupFindings(electorate)].map((it) => ({
    finding: it,
    what: SETUP[it.code] ?? "Set up wrongly",
  }));
  const failing = facts.nodes
    .filter(({ heuristics }) => heuristics === "fail")
    .map(({ nodeId }) => nodeId);
  if (failing.length === 0) return causes;
  const what = `Heuristics fail on ${named(failing, facts)}`;
  return [...causes, { finding: failingHeuristics(failing, electorate.names), what }];
}

function voteInWords(facts: Facts): string {
  const { nodes, decision, configuredNodes } = facts;
  const voting = nodes.filter(({ vote }) => vote === "ack").map(({ nodeId }) => nodeId);
  if (voting.length > 1 && voting.length === configuredNodes.length)
    return "all nodes have the vote";
  if (voting.length > 0)
    return `${named(voting, facts)} ${voting.length > 1 ? "have" : "has"} the vote`;
  if (decision.state === "waiting")
    return `the vote is on its way to ${named(decision.winner, facts)}`;
  return decision.rule === "keptVote"
    ? "a lost node may be keeping the vote"
    : "no node has the vote";
}

function unsettledCause(facts: Facts): Cause {
  const { decision, record } = facts;
  const severity = waitOf(facts).totalMs > ORDINARY_WAIT_MS_MAX ? "warning" : "note";
  const remedy = "If this lasts, run `castvote status` on the nodes.";
  const unsettled = finding(severity, "unsettled", decision.reason, remedy);
  return { finding: unsettled, what: "Membership began to change", since: record.waitingSince };
}

function waitInWords(facts: Facts): string {
  const { leftMs } = waitOf(facts);
  const holders = named(
    facts.cluster.decision.obstacles.map(({ nodeId }) => nodeId),
    facts,
  );
  const when =
    leftMs > 0
      ? `in ${secondsInWords(leftMs)}, when ${holders} can no longer be counting it`
      : `once it is withdrawn on ${holders}`;
  return `The vote goes to ${named(facts.decision.winner, facts)} ${when}.`;
}

const WAIT = "Wait. Do not force quorum: the other side may still be running its services.";

/** The remedy for each way of having no quorum. */
function wayOut(facts: Facts, despiteVotes: boolean): readonly [why: string, remedy: string] {
  const { state, rule, reason } = facts.decision;
  if (despiteVotes) {
    return [
      "By the usual count it has the votes, so it is probably waiting for all nodes (wait_for_all), or has other vote counts.",
      "Bring the missing nodes back. `corosync-quorumtool` on a node shows its count and flags.",
    ];
  }
  if (state === "waiting") return [waitInWords(facts), WAIT];
  if (state === "unsettled") return [reason, "Run `castvote status` on the nodes."];
  if (rule === "keptVote" || rule === "otherList") {
    const [why = "", ...remedy] = reason.split(/(?<=\.) /);
    return [why, remedy.join(" ")];
  }
  return [
    state === "withheld"
      ? "No side has half of the nodes, so none gets the vote."
      : "The vote is not enough for so few nodes.",
    "Bring more nodes back, or repair the network between them.",
  ];
}

/** The level, the summary and their own cause, for a cluster that is not simply quorate. */
function troubleOf(facts: Facts, count: Count, standing: Standing): [Health, Cause[]] {
  const { record, decision } = facts;
  const inDoubt = (summary: string): Health => ({
    ...health("atRisk", summary, []),
    survivesNodeLoss: null,
  });
  if (standing.kind === "handover") {
    const summary = `The vote is on its way to ${named(decision.winner, facts)}, and corosync pauses until it is there.`;
    const handover = finding("warning", "handover", waitInWords(facts), WAIT);
    return [
      health("atRisk", summary, []),
      [{ finding: handover, what: "Handover began", since: record.waitingSince }],
    ];
  }
  if (standing.kind !== "inquorate") {
    return [
      inDoubt(
        "Corosync reports quorum, which one vote for each node would not give. A node's own status has the true count.",
      ),
      [],
    ];
  }
  const { unseen, despiteVotes } = standing;
  const has = despiteVotes
    ? `corosync on ${named(count.side.connected, facts)} reports none`
    : `the best, ${named(count.side.members, facts)}, has ${count.votes} of the ${count.quorum} votes needed`;
  const lack = `No connected side has quorum: ${has}.`;
  const [why, remedy] = wayOut(facts, despiteVotes);
  const noVote = finding("critical", "noVote", `${lack} ${why}`, remedy);
  const causes = [
    { finding: noVote, what: "Lost quorum", since: record.waitingSince ?? record.decided },
  ];
  if (unseen.length === 0) return [health("down", lack, []), causes];
  const doubt = `${capitalized(named(unseen, facts))} cannot be seen from here, and may have it unseen. If not, the cluster is down.`;
  return [inDoubt(`${lack} ${doubt}`), causes];
}

/** A split stays critical whatever the winner would survive, since the other side has stopped. */
function weighed(cause: Cause, { level }: Health): Cause {
  const isBorne = level === "ok" && cause.finding.code !== "split";
  return isBorne ? { ...cause, finding: survivable(cause.finding) } : cause;
}

function withCauses(verdict: Health, found: readonly Cause[], facts: Facts): Health {
  const causes = found.map((cause) => weighed(cause, verdict));
  const { findings } = health(
    verdict.level,
    verdict.summary,
    causes.map((it) => it.finding),
  );
  const first = causes.find((it) => it.finding === findings[0]);
  const headline: Headline = {
    what: first?.what ?? (verdict.level === "ok" ? "All nodes connected" : "No node to spare"),
    since: first?.since?.time ?? null,
    vote: voteInWords(facts),
  };
  return { ...verdict, findings, headline };
}

export function clusterHealth(facts: Facts): Health {
  const count = countOf(facts);
  const standing = count && standingOf(facts, count);
  if (!count || !standing || standing.kind === "unsettled") {
    const verdict = health("unknown", "The nodes' reports are incomplete or disagree.", []);
    return withCauses(verdict, [unsettledCause(facts)], facts);
  }
  const electorate = electorateOf(facts, count);
  const [verdict, effects] =
    standing.kind === "quorate"
      ? [judgeSurvival(electorate, []), []]
      : troubleOf(facts, count, standing);
  // Reports that contradict each other show neither a split nor who is missing.
  const causes = facts.decision.state === "unsettled" ? [] : membershipCauses(facts, electorate);
  return withCauses(
    verdict,
    [...causes, ...effects, ...lesserCauses(facts, electorate, verdict)],
    facts,
  );
}
