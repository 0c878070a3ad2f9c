/** Snapshots in words, for a terminal. Every line is escaped, whoever wrote its parts. */
import { escapeControls } from "../log/format.js";
import {
  compareHealth,
  type ArbitratorSnapshot,
  type ClusterSnapshot,
  type DeviceSnapshot,
  type Health,
  type HealthLevel,
  type HeuristicsSnapshot,
  type MemberSnapshot,
  type NodeSnapshot,
} from "./snapshot.js";
import { capitalized, nodesInWords, secondsInWords } from "../../pure/words.js";

/** With more clusters than this, one without findings gets a single line. */
const CLUSTERS_DETAILED_MAX = 5;
const LABEL_WIDTH = 12;

const LEVELS: Readonly<Record<HealthLevel, string>> = {
  down: "DOWN",
  atRisk: "AT RISK",
  unknown: "UNKNOWN",
  ok: "OK",
};
const PROMISES = {
  holds: "the vote cannot count in two halves at once",
  broken: "NOT ASSURED: the vote could count in two halves at once",
  unconfirmed: "unconfirmed, until the arbitrator is reached and identified",
};
const DEVICE_STATES = { voting: "votes", notVoting: "casts NO vote", absent: "STOPPED or silent" };
const VOTES = { ack: "has the vote", nack: "refused", none: "waiting" };

function textOf(lines: readonly string[]): string {
  return lines.map((line) => `${escapeControls(line)}\n`).join("");
}

function field(label: string, ...values: string[]): string[] {
  return values.map((value, at) => `  ${(at ? "" : `${label}:`).padEnd(LABEL_WIDTH)}${value}`);
}

function healthLines(subject: string, { level, summary, findings }: Health): string[] {
  return [
    `${subject}: ${LEVELS[level]}`,
    `  ${summary}`,
    ...findings.flatMap(({ problem, remedy }) => [
      ...field("Problem", problem),
      ...field("  To do", remedy),
    ]),
    ...(findings.length > 0 ? [""] : []),
  ];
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
  return textOf([`Heuristics: ${result}`, ...commands.map((line) => `  ${line}`)]);
}

function linkLine({ link, leaseLeftMs }: DeviceSnapshot): string {
  if (!link.connected) return "NOT connected";
  const parts = [`connected since ${link.since}`, link.tls ? "TLS" : "no TLS"];
  if (link.roundTripMs !== null) parts.push(`round trip ${link.roundTripMs.toFixed(1)} ms`);
  if (leaseLeftMs > 0) parts.push(`lease ${secondsInWords(leaseLeftMs)} left`);
  return parts.join(", ");
}

/** A daemon of the first release, which may still be running, gives no `peers`. */
function uncomparedLines({ peers }: Partial<DeviceSnapshot>): string[] {
  const uncompared = peers?.uncompared ?? [];
  if (uncompared.length === 0) return [];
  return [`The arbitrator and cluster_name of ${nodesInWords(uncompared)} are not known here.`];
}

function deviceLines(device: DeviceSnapshot): string[] {
  const { ring, tally, paths } = device;
  const needed = tally ? `takes ${tally.quorum} of ${device.expectedVotes} votes` : "as last heard";
  const lasting = device.hasVote && !device.link.connected ? ", from before the link was lost" : "";
  return [
    ...field("Quorum", `${device.quorate ? "yes" : "NO"} (${needed})`),
    ...field("Vote", `${device.hasVote ? "yes" : "NO"}${lasting}. ${device.reason}`),
    ...field(
      "Members",
      `${ring ? `${nodesInWords(ring.members)} (ring ${ring.id})` : "not known yet"}, ` +
        `of ${device.configuredNodes.length} configured`,
      ...(tally?.members ?? []).map((m) => `node ${m.nodeId}: qdevice ${DEVICE_STATES[m.device]}`),
    ),
    ...field(
      "Arbitrator",
      linkLine(device),
      ...paths.flatMap(({ endpoint, state, notes }) => [
        `${endpoint}: ${state === "foreign" ? "ANOTHER ARBITRATOR" : state}`,
        ...notes.map((note) => `  ${capitalized(note)}`),
      ]),
    ),
    ...field("Safety", PROMISES[device.promise], ...device.cautions, ...uncomparedLines(device)),
    ...field("Heuristics", ...heuristicsLines(device.heuristics)),
  ];
}

export function nodeText({ device, health }: NodeSnapshot): string {
  if (device === null) return textOf(healthLines("This node", health));
  const subject = `Node ${device.nodeId} of cluster "${device.cluster}" (${device.algorithm})`;
  return textOf([...healthLines(subject, health), ...deviceLines(device)]);
}

function memberLine(member: MemberSnapshot, leasesOffered: boolean): string {
  const { nodeId, address, vote, heuristics, lease } = member;
  const parts = [VOTES[vote ?? "none"], `from ${address}`];
  if (heuristics) parts.push(`heuristics ${heuristics}`);
  if (lease === null) parts.push(leasesOffered ? "stock qdevice" : "no lease");
  else if (lease.leftMs > 0) parts.push(`lease ${secondsInWords(lease.leftMs)} left`);
  return `node ${nodeId}: ${parts.join(", ")}`;
}

function subjectOf({ name, algorithm, verified }: ClusterSnapshot): string {
  const traits = [algorithm ?? [], verified ? [] : "no certificates"].flat();
  return `Cluster "${name}"${traits.length > 0 ? ` (${traits.join(", ")})` : ""}`;
}

function clusterLines(cluster: ClusterSnapshot, leasesOffered: boolean): string[] {
  const { configuredNodes, connectedNodes, partitions, holds, nodes } = cluster;
  const absent = configuredNodes.filter((nodeId) => !connectedNodes.includes(nodeId));
  return [
    "",
    ...healthLines(subjectOf(cluster), cluster.health),
    ...field("Decision", cluster.decision.reason),
    ...field(
      "Partitions",
      ...partitions.map(
        ({ members, ringId, score, hasVote }) =>
          `${nodesInWords(members)} (ring ${ringId}): score ${score}, ${hasVote ? "has the" : "no"} vote`,
      ),
    ),
    ...field(
      "Nodes",
      ...nodes.map((member) => memberLine(member, leasesOffered)),
      ...(absent.length > 0 ? [`${nodesInWords(absent)}: NOT connected`] : []),
    ),
    ...field(
      "Holds",
      ...holds
        .filter(({ connected }) => !connected)
        .map(
          ({ nodeId, leftMs }) =>
            `node ${nodeId} may count the vote for another ${secondsInWords(leftMs)}`,
        ),
    ),
  ];
}

export function arbitratorText(snapshot: ArbitratorSnapshot): string {
  const { address, port, tls, startedAt, connectedClients, connectedClusters } = snapshot;
  const clusters = [...snapshot.clusters].sort(
    (a, b) => compareHealth(a.health, b.health) || a.name.localeCompare(b.name),
  );
  const isBrief = ({ health }: ClusterSnapshot): boolean =>
    clusters.length > CLUSTERS_DETAILED_MAX && health.level === "ok" && !health.findings.length;
  const brief = clusters.filter(isBrief).map((cluster) => `${subjectOf(cluster)}: OK`);
  const troubled = clusters.filter(({ health }) => health.level !== "ok").length;
  const unsafe = "handover=immediate: both halves of a split cluster can be quorate at once.";
  return textOf([
    `Arbitrator on ${address}:${port} (TLS ${tls}), up since ${startedAt}`,
    ...field("Clients", `${connectedClients}`),
    ...field("Clusters", `${connectedClusters} connected, ${troubled} in need of attention`),
    ...(snapshot.handover === "immediate" ? field("Safety", unsafe) : []),
    ...(snapshot.registerFault ? field("Register", snapshot.registerFault) : []),
    ...clusters
      .filter((cluster) => !isBrief(cluster))
      .flatMap((cluster) => clusterLines(cluster, snapshot.handover === "safe")),
    ...(brief.length > 0 ? ["", ...brief] : []),
  ]);
}
