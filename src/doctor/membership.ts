/** The last two steps, as the running node daemon and corosync see them. */
import { text } from "node:stream/consumers";
import { ask, ControlError, isQueueFull } from "../control/client.js";
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import { type Health, type NodeSnapshot, SNAPSHOT_VERSION } from "../observe/snapshot/snapshot.js";
import { errorCode, errorMessage } from "../pure/errors.js";
import { type Finding, findingInWords } from "../pure/finding.js";
import { OUTAGE_PAGE } from "../qdevice/status/forced-quorum.js";
import type { Votes } from "./corosync.js";
import { Break, type Report, within } from "./steps.js";

const LOG = "`journalctl -u corosync-qdevice`";
const RESTART = "`systemctl restart corosync-qdevice`";

export interface DaemonView {
  /** The answer to `status verbose`. */
  readonly status: string;
  /** The answer to `links`, which stock does not have. */
  readonly links: string;
  /** From the answer to `snapshot`, which stock does not have either. */
  readonly health?: Health | undefined;
}

/** Undefined for stock, and for an earlier release with findings: its own have no code. */
export function ownFindings({ health }: DaemonView): readonly Finding[] | undefined {
  return health?.findings.every((found) => "code" in found) ? health.findings : undefined;
}

export function isConnected({ status }: DaemonView): boolean {
  return fields(status, "State")[0] === "Connected";
}

export function isLinkFault({ code }: Finding): boolean {
  return code.startsWith("link");
}

function healthIn(answer: string): Health | undefined {
  try {
    const { version, health } = JSON.parse(answer) as NodeSnapshot;
    return version === SNAPSHOT_VERSION ? health : undefined;
  } catch {
    return undefined;
  }
}

function fields(answer: string, label: string): string[] {
  const lines = answer.split("\n").filter((line) => line.startsWith(`${label}:`));
  return lines.map((line) => line.slice(label.length + 1).trim());
}

function explainSilence(error: unknown, socketFile: string): string {
  const silent = (why: string): string =>
    `qdevice does not answer on ${socketFile}: ${why}. Run ${RESTART}.`;
  if (!(error instanceof ControlError) || error.kind !== "connect")
    return silent(errorMessage(error));
  if (isQueueFull(error)) return silent("it takes no new client, and may be frozen");
  if (errorCode(error.cause) === "EACCES")
    return `This user may not open ${socketFile}. Run as root.`;
  return (
    `qdevice is not running (${socketFile}: ${error.message}). Start it with ` +
    `\`systemctl enable --now corosync-qdevice\`. If it exits, ${LOG} says why.`
  );
}

export async function askDaemon(socketFile: string, waitMs: number): Promise<DaemonView> {
  const exchange = async (line: string): Promise<{ ok: boolean; body: string }> => {
    const { ok, body } = await ask(socketFile, line, 0);
    return { ok, body: await text(body) };
  };
  const request = (line: string): ReturnType<typeof exchange> =>
    within(waitMs, exchange(line), new Error("it may be frozen")).catch((error: unknown) => {
      throw new Break("joining", explainSilence(error, socketFile));
    });
  const status = await request("status verbose");
  const [links, snapshot] = await Promise.all([request("links"), request("snapshot")]);
  const health = snapshot.ok ? healthIn(snapshot.body) : undefined;
  const view = { status: status.body, links: links.ok ? links.body : "", health };
  if (status.ok) return view;
  const why = ownFindings(view)?.map(findingInWords).join("\n");
  throw new Break("joining", why || status.body.trim());
}

export function examineJoining(
  daemon: DaemonView,
  { host, port }: DeviceConfig,
  report: Report,
): void {
  const { status, links } = daemon;
  const findings = ownFindings(daemon) ?? [];
  const [inUse] = fields(status, "QNetd host");
  if (inUse !== `${host}:${port}` && !findings.some(({ code }) => code === "restartNeeded")) {
    const message = `qdevice still uses ${inUse}, not ${host}:${port}. Run ${RESTART} on every node.`;
    report("warn", "joining", message);
  }
  for (const caution of fields(links, "Caution")) report("warn", "joining", caution);
  const conflicts = fields(links, "Conflict");
  if (conflicts.length > 0) throw new Break("joining", conflicts.join("\n"));
  if (!isConnected(daemon)) {
    const [, paths] = links.split(/^Paths:\n/m);
    const why =
      findings.filter(isLinkFault).map(findingInWords).join("\n") ||
      paths?.trimEnd() ||
      `${LOG} says why. Usually the nodes differ in algorithm or tie_breaker, or two clusters share a name.`;
    const lead = "The way is open, but qdevice has not joined.";
    throw new Break("joining", `${lead}\n${why}\nIf you have just mended that, try again shortly.`);
  }
  if (links.includes("ANOTHER ARBITRATOR")) {
    const message =
      "The paths lead to different arbitrators, so two halves could be quorate at once. " +
      "Make host and every host_NAME lead to the same one.";
    report("warn", "joining", message);
  }
  report("ok", "joining", `qdevice is connected to ${inUse}.`);
}

/** A daemon that has findings of its own knows the cause better, and those follow this step. */
export function examineVote(daemon: DaemonView, votes: Votes, report: Report): void {
  const { status, links } = daemon;
  const findings = ownFindings(daemon);
  const guess = (advice: string): string => (findings?.length ? "" : advice);
  if (!findings && fields(status, "Heuristics result")[0]?.startsWith("Fail")) {
    const message =
      "This node's heuristics fail, which counts against its side in a split. " +
      "Run the exec_ commands of corosync.conf by hand to see why.";
    report("warn", "vote", message);
  }
  const reason =
    fields(links, "Reason")[0] ?? "`corosync-qnetd-tool -lv` on the arbitrator shows who has it.";
  const count = `This side has ${votes.total} of the ${votes.needed} votes that quorum needs.`;
  // Under wait_for_all there may be enough, and still no quorum.
  const isShort = votes.total < votes.needed;
  const fail = (message: string): never => {
    throw new Break("vote", isShort || votes.quorate ? `${message}\n${count}` : message);
  };
  if (!votes.registered) fail(`Corosync has no device registered. Run ${RESTART}.`);
  if (!votes.alive) fail(`Corosync has had no recent word from qdevice (NA). ${reason}`);
  if (!votes.castVote) {
    fail(
      `This node does not have the vote (A,NV). ${reason}` +
        guess(
          "\nIf the cluster is split, repair the link between its nodes: `corosync-cfgtool -s` shows which is down.",
        ),
    );
  }
  if (votes.deviceVotes === 0) {
    fail(
      `The device's vote is worth 0. If quorum was forced, follow "Return to normal" in ${OUTAGE_PAGE}. ` +
        "Otherwise check quorum.device.votes, and restart corosync.",
    );
  }
  if (!votes.quorate) {
    fail(
      "This node has the vote (A,V), but no quorum." +
        guess(" Start more nodes; with wait_for_all, all must have been up together once."),
    );
  }
  report(
    "ok",
    "vote",
    `Corosync counts it (A,V) and is quorate: ${votes.total} votes, ${votes.needed} needed.`,
  );
}
