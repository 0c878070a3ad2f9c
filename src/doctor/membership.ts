/** The last two steps, as the running node daemon and corosync see them. */
import { text } from "node:stream/consumers";
import { ask, ControlError, isQueueFull } from "../control/client.js";
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import { errorCode, errorMessage } from "../pure/errors.js";
import type { Votes } from "./corosync.js";
import { Break, type Report, within } from "./steps.js";

const LOG = "`journalctl -u corosync-qdevice`";
const RESTART = "`systemctl restart corosync-qdevice`";

export interface DaemonView {
  /** The answer to `status verbose`. */
  readonly status: string;
  /** The answer to `links`, which stock does not have. */
  readonly links: string;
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
  if (!status.ok) throw new Break("joining", status.body.trim());
  const links = await request("links");
  return { status: status.body, links: links.ok ? links.body : "" };
}

export function examineJoining(
  { status, links }: DaemonView,
  { host, port }: DeviceConfig,
  report: Report,
): void {
  const [inUse] = fields(status, "QNetd host");
  if (inUse !== `${host}:${port}`) {
    const message = `qdevice still uses ${inUse}, not ${host}:${port}. Run ${RESTART} on every node.`;
    report("warn", "joining", message);
  }
  for (const caution of fields(links, "Caution")) report("warn", "joining", caution);
  const conflicts = fields(links, "Conflict");
  if (conflicts.length > 0) throw new Break("joining", conflicts.join("\n"));
  if (fields(status, "State")[0] !== "Connected") {
    const [, paths] = links.split(/^Paths:\n/m);
    const why =
      paths?.trimEnd() ??
      `${LOG} says why. Usually the nodes differ in algorithm or tie_breaker, or two clusters share a name.`;
    const lead =
      "The way is open, but qdevice has not joined. After a repair, give it a few seconds.";
    throw new Break("joining", `${lead}\n${why}`);
  }
  if (links.includes("ANOTHER ARBITRATOR")) {
    const message =
      "The paths lead to different arbitrators, so two halves could be quorate at once. " +
      "Make host and every host_NAME lead to the same one.";
    report("warn", "joining", message);
  }
  report("ok", "joining", `qdevice is connected to ${inUse}.`);
}

export function examineVote({ status, links }: DaemonView, votes: Votes, report: Report): void {
  if (fields(status, "Heuristics result")[0]?.startsWith("Fail")) {
    const message =
      "This node's heuristics fail, which counts against its side in a split. " +
      "Run the exec_ commands of corosync.conf by hand to see why.";
    report("warn", "vote", message);
  }
  const reason =
    fields(links, "Reason")[0] ?? "`corosync-qnetd-tool -lv` on the arbitrator shows who has it.";
  const count = `This side has ${votes.total} of the ${votes.needed} votes that quorum needs.`;
  const fail = (message: string): never => {
    throw new Break("vote", `${message}\n${count}`);
  };
  if (!votes.registered) fail(`Corosync has no device registered. Run ${RESTART}.`);
  if (!votes.alive) fail(`Corosync has had no recent word from qdevice (NA). ${reason}`);
  if (!votes.castVote) {
    fail(
      `This node does not have the vote (A,NV). ${reason}\nIf the cluster is split, repair the ` +
        "link between its nodes: `corosync-cfgtool -s` shows which is down.",
    );
  }
  if (votes.deviceVotes === 0) {
    fail("The device's vote is worth 0. Check quorum.device.votes, and restart corosync.");
  }
  if (!votes.quorate) {
    fail(
      "This node has the vote (A,V), but no quorum. Start more nodes; with wait_for_all, " +
        "all must have been up together once.",
    );
  }
  report(
    "ok",
    "vote",
    `Corosync counts it (A,V) and is quorate: ${votes.total} votes, ${votes.needed} needed.`,
  );
}
