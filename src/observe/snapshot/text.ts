/** Snapshots in words, for a terminal. Every line is escaped, whoever wrote its parts. */
import { escapedLines } from "../log/format.js";
import { membersAsKnown } from "./members.js";
import { HEALTH_LEVELS } from "./snapshot.js";
import type {
  ArbitratorSnapshot,
  ClusterSnapshot,
  DeviceSnapshot,
  Finding,
  Health,
  HeuristicsSnapshot,
  MemberSnapshot,
  NodeSnapshot,
} from "./snapshot.js";
import { capitalized, counted, nodesInWords, secondsInWords } from "../../pure/words.js";
import { compareUrgency, completed, ownHealth, gradeOf, urgencyOf, worstOf } from "./grade.js";
import { knowsClusters, type Grade } from "./grade.js";
import { endpointEntries, etcdInWords, memberEntries, ownerInWords } from "./group-wording.js";
import { survivalInWords, type Entry } from "./group-wording.js";
import { arbitrates } from "./group.js";
import { headlineInWords, isTold, momentInWords, nodeWithId, votesInWords } from "./wording.js";

/** With more clusters than this, one without findings gets a single line. */
const CLUSTERS_DETAILED_MAX = 5;
/** A longer list scrolls the trouble off a terminal, so the counts are given again below it. */
const SCREEN_LINES = 24;
const LABEL_WIDTH = 12;

const LEVELS: Readonly<Record<Grade, string>> = {
  down: "DOWN",
  atRisk: "AT RISK",
  unknown: "UNKNOWN",
  warning: "OK",
  ok: "OK",
};
const SEVERITY_LABELS = { critical: "Problem", warning: "Warning", note: "Note" };
const PROMISES = {
  holds: "the vote cannot count in two halves at once",
  broken: "NOT ASSURED: the vote could count in two halves at once",
  unconfirmed: "unconfirmed, until the arbitrator is reached and identified",
};
const DEVICE_STATES = { voting: "votes", notVoting: "casts NO vote", absent: "STOPPED or silent" };
const VOTES = { ack: "has the vote", nack: "refused", none: "waiting" };

function field(label: string, ...values: string[]): string[] {
  return values.map((value, at) => `  ${(at ? "" : `${label}:`).padEnd(LABEL_WIDTH)}${value}`);
}

function findingLines({ severity, problem, remedy, evidence }: Finding): string[] {
  return [
    ...field(SEVERITY_LABELS[severity], problem),
    ...(remedy === "" ? [] : field("  To do", remedy)),
    ...field("  Seen", ...evidence),
  ];
}

function healthLines(subject: string, health: Health, now: string): string[] {
  const { level, headline, summary, findings } = health;
  return [
    `${subject}: ${LEVELS[level]}`,
    ...(headline ? [`  ${headlineInWords(headline, now)}`] : []),
    ...untold([summary], health).map((line) => `  ${line}`),
    ...completed(findings).flatMap(findingLines),
  ];
}

/** Sets the details apart from the findings. */
function gap({ findings }: Health): string[] {
  return findings.length > 0 ? [""] : [];
}

/** Leaves out what the findings have said. */
function untold(texts: readonly string[], { findings }: Health): string[] {
  return texts.filter((text) => !isTold(text, completed(findings)));
}

function heuristicsLines(heuristics: HeuristicsSnapshot): string[] {
  const { mode, running, result, ageMs, commands } = heuristics;
  if (mode === "off") return ["off"];
  if (result === null) return ["no run has finished yet"];
  const again = running ? ", running again now" : "";
  return [
    `${result === "pass" ? "pass" : "FAIL"}, ${secondsInWords(ageMs ?? 0)} ago (mode ${mode}${again})`,
    ...commands.flatMap(({ name, passed, detail, durationMs, output }) => [
      `exec_${name}: ${passed ? "pass" : "FAIL"}, ${detail} (took ${durationMs} ms)`,
      ...(output.trim() === "" ? [] : output.trimEnd().split(/\r?\n/)).map(
        (line) => `  | ${line.replaceAll("\t", " ")}`,
      ),
    ]),
  ];
}

export function heuristicsText(heuristics: HeuristicsSnapshot): string {
  const [result, ...commands] = heuristicsLines(heuristics);
  return escapedLines([`Heuristics: ${result}`, ...commands.map((line) => `  ${line}`)]);
}

function linkLine({ link, leaseLeftMs }: DeviceSnapshot): string {
  if (!link.connected) return "NOT connected";
  const parts = [`connected since ${link.since}`, link.tls ? "TLS" : "no TLS"];
  if (link.roundTripMs !== null) parts.push(`round trip ${link.roundTripMs.toFixed(1)} ms`);
  if (leaseLeftMs > 0) parts.push(`lease ${secondsInWords(leaseLeftMs)} left`);
  return parts.join(", ");
}

/** A daemon of the first release, which may still be running, gives no `peers`. */
function uncomparedLines({ peers, nodeNames }: Partial<DeviceSnapshot>): string[] {
  const uncompared = peers?.uncompared ?? [];
  if (uncompared.length === 0) return [];
  const those = nodesInWords(uncompared, nodeNames);
  return [`The arbitrator and cluster_name of ${those} are not known here.`];
}

function deviceLines(device: DeviceSnapshot, health: Health): string[] {
  const { ring, tally, paths, nodeNames, leaseLeftMs } = device;
  const votes = tally ? votesInWords(device, tally) : "as last heard";
  const ending = leaseLeftMs > 0 ? `, for ${secondsInWords(leaseLeftMs)} more` : "";
  const lasting =
    device.hasVote && !device.link.connected ? `, from before the link was lost${ending}` : "";
  const vote = `${device.hasVote ? "yes" : "NO"}${lasting}`;
  const cautions = [...untold(device.cautions, health), ...uncomparedLines(device)];
  return [
    ...gap(health),
    ...field("Quorum", `${device.quorate ? "yes" : "NO"} (${votes})`),
    ...field("Vote", [vote, ...untold([device.reason], health)].join(". ")),
    ...field(
      "Members",
      `${ring ? `${nodesInWords(ring.members, nodeNames)} (ring ${ring.id})` : "not known yet"}, ` +
        `of ${device.configuredNodes.length} configured`,
      ...(tally ? membersAsKnown(tally, device) : []).map(
        (m) => `${nodeWithId(m.nodeId, nodeNames)}: qdevice ${DEVICE_STATES[m.device]}`,
      ),
    ),
    ...field(
      "Arbitrator",
      linkLine(device),
      ...paths.flatMap(({ endpoint, state, notes }) => [
        `${endpoint}: ${state === "foreign" ? "ANOTHER ARBITRATOR" : state}`,
        ...untold(notes, health).map((note) => `  ${capitalized(note)}`),
      ]),
    ),
    ...field("Safety", PROMISES[device.promise], ...cautions),
    ...field("Heuristics", ...heuristicsLines(device.heuristics)),
  ];
}

export function nodeText({ device, health, time }: NodeSnapshot): string {
  if (device === null) return escapedLines(healthLines("This node", health, time));
  const subject = `Node ${device.nodeId} of cluster "${device.cluster}" (${device.algorithm})`;
  return escapedLines([...healthLines(subject, health, time), ...deviceLines(device, health)]);
}

function memberState(member: MemberSnapshot, leasesOffered: boolean): string {
  const { address, vote, heuristics, lease } = member;
  const parts = [VOTES[vote ?? "none"], `from ${address}`];
  if (heuristics) parts.push(`heuristics ${heuristics}`);
  if (lease === null) parts.push(leasesOffered ? "stock qdevice" : "no lease");
  else if (lease.leftMs > 0) parts.push(`lease ${secondsInWords(lease.leftMs)} left`);
  return parts.join(", ");
}

function subjectOf({ name, algorithm, verified }: ClusterSnapshot): string {
  const traits = [algorithm ?? [], verified ? [] : "no certificates"].flat();
  return `Cluster "${name}"${traits.length > 0 ? ` (${traits.join(", ")})` : ""}`;
}

function clusterLines(cluster: ClusterSnapshot, { handover, time }: ArbitratorSnapshot): string[] {
  const { configuredNodes, connectedNodes, partitions, holds, nodes } = cluster;
  const { health, lastSeen, nodeNames } = cluster;
  const absent = configuredNodes.filter((nodeId) => !connectedNodes.includes(nodeId));
  const named = (nodeIds: readonly number[]): string => nodesInWords(nodeIds, nodeNames);
  return [
    "",
    ...healthLines(subjectOf(cluster), health, time),
    ...gap(health),
    ...(lastSeen
      ? field("Last seen", momentInWords(lastSeen, time))
      : field("Decision", ...untold([cluster.decision.reason], health))),
    ...field(
      "Partitions",
      ...partitions.map(
        ({ members, ringId, score, hasVote }) =>
          `${named(members)} (ring ${ringId}): score ${score}, ${hasVote ? "has the" : "no"} vote`,
      ),
    ),
    ...field(
      "Nodes",
      ...nodes.map(
        (m) => `${nodeWithId(m.nodeId, nodeNames)}: ${memberState(m, handover === "safe")}`,
      ),
      ...(absent.length > 0 ? [`${named(absent)}: NOT connected`] : []),
    ),
    ...field(
      "Holds",
      ...holds
        // A decision that waits has named them.
        .filter(({ connected }) => !connected && cluster.decision.state !== "waiting")
        .map(
          ({ nodeId, leftMs }) =>
            `${named([nodeId])} may count the vote for another ${secondsInWords(leftMs)}`,
        ),
    ),
  ];
}

/** Of the clusters in the snapshot, which may be only the one that was asked for. */
function countsInWords(clusters: readonly ClusterSnapshot[]): string {
  const counts = HEALTH_LEVELS.flatMap((level) => {
    const count = clusters.filter(({ health }) => health.level === level).length;
    return count === 0 ? [] : [`${count} ${LEVELS[level]}`];
  });
  const warned = clusters.filter(({ health }) => gradeOf(health) === "warning").length;
  return `${counts.join(", ")}${warned > 0 ? ` (${warned} with a warning)` : ""}`;
}

function entryLine({ name, grade, state, details }: Entry): string {
  const isBad = grade === "down" || grade === "atRisk";
  const words = isBad
    ? state.replace(/^(cut off|runs alone|\w+)/, (it) => it.toUpperCase())
    : state;
  return `${name}: ${[words, ...details].join(", ")}`;
}

function groupLines({ group, time }: ArbitratorSnapshot): string[] {
  if (group === undefined) return [];
  return [
    ...field("Group", ownerInWords(group, time), ...[survivalInWords(group) ?? []].flat()),
    ...field("Members", ...memberEntries(group).map(entryLine)),
    ...field("etcd", etcdInWords(group), ...endpointEntries(group).map(entryLine)),
  ];
}

function connectedLines(snapshot: ArbitratorSnapshot): string[] {
  const { group, ofOwner } = snapshot;
  if (!knowsClusters(snapshot)) return field("Clusters", "not known: only an owner knows them");
  if (!arbitrates(group) && ofOwner === undefined) return [];
  const { connectedClients, connectedClusters } = ofOwner ?? snapshot;
  const counts = `${counted(connectedClients, "client")}, ${counted(connectedClusters, "cluster")}`;
  return field("Connected", `${counts}${ofOwner ? ", as the owner reports" : ""}`);
}

export function arbitratorText(snapshot: ArbitratorSnapshot): string {
  const { address, port, tls, startedAt } = snapshot;
  const clusters = [...snapshot.clusters].sort((a, b) =>
    compareUrgency(urgencyOf(a), urgencyOf(b)),
  );
  const isBrief = ({ health }: ClusterSnapshot): boolean =>
    clusters.length > CLUSTERS_DETAILED_MAX && health.level === "ok" && !health.findings.length;
  const inFull = (wanted: (cluster: ClusterSnapshot) => boolean): string[] =>
    clusters.filter(wanted).flatMap((cluster) => clusterLines(cluster, snapshot));
  const brief = clusters.filter(isBrief).map((cluster) => `${subjectOf(cluster)}: OK`);

  const own = ownHealth(snapshot);
  const ownLines = own.findings.flatMap(findingLines);
  const troubled = inFull(({ health }) => health.level !== "ok");
  // A cluster in trouble matters more than a mere warning about the arbitrator.
  const ownLeads = own.level !== "ok" || troubled.length === 0 || ownLines.length === 0;
  const worst = worstOf([own.level, ...clusters.map(({ health }) => health.level)]);
  // With nothing to judge, "OK" would be a false all-clear.
  const verdict = clusters.length === 0 && worst === "ok" ? "" : `: ${LEVELS[worst]}`;
  const counts = countsInWords(clusters);
  return escapedLines([
    `Arbitrator on ${address}:${port} (TLS ${tls}), up since ${startedAt}${verdict}`,
    ...(ownLeads ? ownLines : []),
    ...(snapshot.group && ownLeads && ownLines.length > 0 ? [""] : []),
    ...groupLines(snapshot),
    ...(clusters.length > 0 ? field("Clusters", counts) : []),
    ...connectedLines(snapshot),
    ...troubled,
    ...(ownLeads ? [] : ["", "The arbitrator itself", ...ownLines]),
    ...inFull((cluster) => cluster.health.level === "ok" && !isBrief(cluster)),
    ...(brief.length > 0 ? ["", ...brief] : []),
    ...(brief.length > SCREEN_LINES && (troubled.length > 0 || ownLines.length > 0)
      ? ["", `Clusters: ${counts}. What needs attention is at the top.`]
      : []),
  ]);
}
