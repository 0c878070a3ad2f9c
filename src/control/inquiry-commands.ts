/** `castvote status`, `heuristics` and `events`. Each returns its exit code. */
import { once } from "node:events";
import { existsSync } from "node:fs";
import type { Recorded } from "../observe/history.js";
import { escapeControls } from "../observe/log/format.js";
import { knowsClusters, ownHealth } from "../observe/snapshot/grade.js";
import { arbitratorText, heuristicsText, nodeText } from "../observe/snapshot/text.js";
import {
  safeJson,
  versionedLine,
  type ArbitratorSnapshot,
  type HeuristicsRerun,
  type NodeSnapshot,
  type Snapshot,
} from "../observe/snapshot/snapshot.js";
import {
  askJson,
  brokenOff,
  complain,
  endOnOutputError,
  EXIT,
  onEachDaemon,
  parseReply,
  replyLines,
  requestLine,
} from "./inquiry.js";
import { findWorkspaceSocket, QDEVICE_SOCKET_FILE, QNETD_SOCKET_FILE } from "./paths.js";

export interface InquiryOptions {
  readonly socket?: string;
  readonly cluster?: string;
  readonly json?: boolean;
  readonly follow?: boolean;
}

const NO_VERDICT =
  "is stock corosync-qnetd or corosync-qdevice, which gives no verdict, reasons or JSON. " +
  "Use corosync-qnetd-tool -lv or corosync-qdevice-tool -sv, or run castvote's daemon.";
const NO_HISTORY =
  "is stock corosync-qnetd or corosync-qdevice, which keeps no events. " +
  "Read its log with journalctl, or run castvote's daemon.";
const NO_RERUN =
  "cannot rerun heuristics: it is an arbitrator, or stock corosync-qdevice. " +
  "Run this on a node with castvote's qdevice. corosync-qdevice-tool -sv has stock's last result.";

export function socketsOf({ socket }: InquiryOptions): string[] {
  if (socket !== undefined) return [socket];
  const installed = [QDEVICE_SOCKET_FILE, QNETD_SOCKET_FILE];
  // The working directory must never change the verdict on an installed daemon.
  const started = installed.some((file) => existsSync(file)) ? undefined : findWorkspaceSocket();
  return started === undefined ? installed : [started];
}

/** `askCorosync` gives the verdict on a node whose daemon does not answer. */
export async function showStatus(
  options: InquiryOptions,
  askCorosync: () => Promise<NodeSnapshot | undefined>,
): Promise<number> {
  const { cluster } = options;
  const found: { node: NodeSnapshot | null; arbitrator: ArbitratorSnapshot | null } = {
    node: null,
    arbitrator: null,
  };
  let nodeAnswered = false;
  const failures = await onEachDaemon(socketsOf(options), async (socketFile) => {
    const line = requestLine("snapshot", cluster);
    const snapshot = (await askJson(socketFile, line, NO_VERDICT)) as Snapshot;
    nodeAnswered ||= snapshot.role === "node";
    if (snapshot.role === "arbitrator") found.arbitrator = snapshot;
    else if (!cluster || !snapshot.device || snapshot.device.cluster === cluster) {
      found.node = snapshot;
    }
  });
  const { node, arbitrator } = found;
  const levels = [node ?? [], arbitrator?.clusters ?? []].flat().map(({ health }) => health.level);
  const errors = failures.map(({ message }) => message);
  const isSilent = !nodeAnswered && failures.every(({ exitCode }) => exitCode === EXIT.noAnswer);
  const isOfThisHost = options.socket === undefined && cluster === undefined;
  const withoutDaemon = (isSilent && isOfThisHost && (await askCorosync())) || null;
  // A daemon that does not answer has an exit code of its own.
  if (withoutDaemon && failures.length === 0) levels.push(withoutDaemon.health.level);
  const ownLevel = arbitrator ? ownHealth(arbitrator).level : "ok";
  if (ownLevel !== "ok") levels.push(ownLevel);
  else if (arbitrator && !knowsClusters(arbitrator)) levels.push("unknown");
  const notFound = cluster !== undefined && levels.length === 0 && errors.length === 0;
  if (notFound) {
    const message =
      `No node of cluster "${cluster}" is connected here. ` +
      "Check the name, or run castvote status on its nodes.";
    errors.push(message);
    complain(message);
  }
  const own = node ?? withoutDaemon;
  const texts = [own ? nodeText(own) : [], arbitrator ? arbitratorText(arbitrator) : []].flat();
  const report = { ...found, withoutDaemon, errors };
  process.stdout.write(options.json ? versionedLine(report) : texts.join("\n"));
  if (notFound || levels.includes("down") || levels.includes("atRisk")) return EXIT.trouble;
  return failures[0]?.exitCode ?? (levels.includes("unknown") ? EXIT.unknown : EXIT.ok);
}

export async function showHeuristics(options: InquiryOptions): Promise<number> {
  let passed = false;
  const [failure] = await onEachDaemon([options.socket ?? QDEVICE_SOCKET_FILE], async (file) => {
    const rerun = (await askJson(file, "heuristics", NO_RERUN)) as HeuristicsRerun;
    passed = rerun.heuristics.result === "pass";
    process.stdout.write(options.json ? `${safeJson(rerun)}\n` : heuristicsText(rerun.heuristics));
  });
  return failure?.exitCode ?? (passed ? EXIT.ok : EXIT.trouble);
}

function eventText({ time, role, level, message }: Recorded & Pick<Snapshot, "role">): string {
  const daemon = role === "node" ? "qdevice" : "qnetd";
  return escapeControls(`${time} ${daemon} ${level.padEnd(6)} ${message}`);
}

export async function showEvents(options: InquiryOptions): Promise<number> {
  endOnOutputError();
  const { follow = false, json, cluster } = options;
  let shown = false;
  const [failure] = await onEachDaemon(socketsOf(options), async (socketFile) => {
    const request = requestLine(follow ? "follow" : "events", cluster);
    let whole = false;
    for await (const line of replyLines(socketFile, request, NO_HISTORY, follow ? 0 : undefined)) {
      whole = line === "";
      if (whole) continue;
      const event = parseReply(line, socketFile) as Parameters<typeof eventText>[0];
      shown = true;
      const taken = process.stdout.write(`${json ? safeJson(event) : eventText(event)}\n`);
      // A follower leaves its backlog to the daemon, which bounds it. Others free their slot soon.
      if (!taken && follow) await once(process.stdout, "drain");
    }
    if (follow || !whole) throw brokenOff(socketFile);
  });
  if (!shown && !failure && !json) {
    complain(`No events${cluster ? ` of cluster "${cluster}"` : ""} are on record.`);
  }
  return failure?.exitCode ?? EXIT.ok;
}
