/** The answer to `status`, line for line as stock gives it. */
import {
  ALGORITHM_LABELS,
  heuristicsLabel,
  tieBreakerLabel,
  TLS_LABELS,
} from "../../protocol/labels.js";
import { formatRing } from "../../protocol/values.js";
import type { Device } from "../core/device.js";

type Line = string | false;
/** Turns a reading of the monotonic clock into a date. */
type DateOf = (atMs: number) => Date;

function localTime(date: Date): string {
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}

function deviceLines(device: Device, verbose: boolean, dateOf: DateOf): Line[] {
  const { config, ring, quorum } = device;
  const { lastPoll } = device.ballot;
  const mode = { on: "Enabled", sync: "Enabled only on sync", off: "Disabled" }[
    config.heuristics.mode
  ];
  const polled =
    lastPoll && localTime(dateOf(lastPoll.atMs)) + (lastPoll.castVote ? " (cast vote)" : "");
  const quorumLines = [
    `Quorate:\t\t${quorum.quorate ? "Yes" : "No"}`,
    "Quorum node list:",
    ...quorum.nodes.map(
      ({ nodeId, state }, index) =>
        nodeId !== 0 && `    ${index}\tNode ID = ${nodeId}, State = ${state}`,
    ),
    `Expected votes:\t\t${device.expectedVotes}`,
    `Last poll call:\t\t${polled ?? "Never"}`,
  ];
  return [
    "Qdevice information",
    "-------------------",
    "Model:\t\t\tNet",
    `Node ID:\t\t${device.identity.nodeId}`,
    verbose && `HB interval:\t\t${device.timeoutMs}ms`,
    verbose && `Sync HB interval:\t${config.syncTimeoutMs}ms`,
    config.configVersion !== undefined && `Configuration version:\t${config.configVersion}`,
    "Configured node list:",
    ...config.nodes.map(({ nodeId }, index) => `    ${index}\tNode ID = ${nodeId}`),
    verbose && `Heuristics:\t\t${mode}`,
    verbose && `Ring ID:\t\t${formatRing(ring?.ringId ?? { nodeId: 0, seq: 0n })}`,
    `Membership node list:\t${ring?.members.join(", ") ?? ""}`,
    ...(verbose ? quorumLines : []),
  ];
}

function keepActiveLabel({ config, link }: Device): string {
  if (config.algorithm === "test") return "Unsupported by algorithm";
  if (config.algorithm !== "ffsplit") return "Algorithm hard-coded";
  if (!config.keepActive) return "Disabled";
  return link.session?.keepActive === false ? "Unsupported by QNetd" : "Enabled";
}

function stateLabel({ link }: Device): string {
  if (link.session) return "Connected";
  return link.phase === "idle" && link.lastFailure ? "Connect failed" : "Connecting";
}

function netLines(device: Device, verbose: boolean, dateOf: DateOf): Line[] {
  const { config, ballot, lastEchoReplyMs } = device;
  const { session } = device.link;
  const { result, resultBy } = device.heuristics;
  const byOccasion = (["regular", "membership", "connect"] as const)
    .map((occasion) => `${occasion}: ${heuristicsLabel(resultBy[occasion])}`)
    .join(", ");
  const polling = ballot.kind === "waiting" ? "No" : ballot.castsVote ? "Yes (cast vote)" : "Yes";
  const sessionLines = session && [
    `TLS active:\t\t${session.tls ? "Yes" : "No"}${session.clientCertSent ? " (client certificate sent)" : ""}`,
    `Connected since:\t${localTime(dateOf(session.sinceMs))}`,
    lastEchoReplyMs !== undefined &&
      lastEchoReplyMs >= session.sinceMs &&
      `Echo reply received:\t${localTime(dateOf(lastEchoReplyMs))}`,
  ];
  return [
    "Qdevice-net information",
    "----------------------",
    `Cluster name:\t\t${config.clusterName}`,
    `QNetd host:\t\t${config.host}:${config.port}`,
    verbose && config.forceIpVersion !== 0 && `Force IP version:\t${config.forceIpVersion}`,
    verbose && `Connect timeout:\t${config.connectTimeoutMs}ms`,
    verbose && `HB interval:\t\t${config.heartbeatMs}ms`,
    verbose && `VQ vote timer interval:\t${Math.floor(device.timeoutMs / 2)}ms`,
    verbose && `TLS:\t\t\t${TLS_LABELS[config.tls]}`,
    `Algorithm:\t\t${ALGORITHM_LABELS[config.algorithm]}`,
    `Tie-breaker:\t\t${tieBreakerLabel(config.tieBreaker)}`,
    verbose && `KAP Tie-breaker:\t${keepActiveLabel(device)}`,
    verbose && `Poll timer running:\t${polling}`,
    `State:\t\t\t${stateLabel(device)}`,
    config.heuristics.mode !== "off" &&
      `Heuristics result:\t${heuristicsLabel(result)}${verbose ? ` (${byOccasion})` : ""}`,
    ...((verbose && sessionLines) || []),
  ];
}

export function statusText(device: Device, verbose: boolean, dateOf: DateOf): string {
  const lines = [...deviceLines(device, verbose, dateOf), "", ...netLines(device, verbose, dateOf)];
  return `${lines.filter((line) => line !== false).join("\n")}\n`;
}
