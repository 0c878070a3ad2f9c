/** On the host of a group's member: what its daemon knows of the members, the owner and etcd. */
import { text } from "node:stream/consumers";
import { ask, ControlError } from "../control/client.js";
import { findArbitratorSocket, QNETD_SOCKET_FILE } from "../control/paths.js";
import { ownHealth } from "../observe/snapshot/grade.js";
import {
  endpointEntries,
  etcdInWords,
  memberEntries,
  ownerInWords,
  survivalInWords,
  type Entry,
} from "../observe/snapshot/group-wording.js";
import type { GroupSnapshot } from "../observe/snapshot/group.js";
import { SNAPSHOT_VERSION, type ArbitratorSummary } from "../observe/snapshot/snapshot.js";
import { errorCode, errorMessage } from "../pure/errors.js";
import type { Finding } from "../pure/finding.js";
import { flagsIn, readDefaultsFiles } from "./defaults-file.js";
import { Break, MARKS, type Report, type Step, within } from "./steps.js";

export type Member = (ArbitratorSummary & { readonly group: GroupSnapshot }) | Break;

async function isMeantForGroup(): Promise<boolean> {
  const flags = flagsIn(await readDefaultsFiles("corosync-qnetd"), "COROSYNC_QNETD_OPTIONS");
  return flags.some((word) => /^--etcd(=|$)/.test(word));
}

async function askSummary(socketFile: string): Promise<ArbitratorSummary | undefined> {
  const { ok, body } = await ask(socketFile, "summary", 0);
  const answer = await text(body);
  return ok ? (JSON.parse(answer) as ArbitratorSummary) : undefined;
}

function remedyFor(error: unknown): string {
  if (error instanceof ControlError && errorCode(error.cause) === "EACCES") return "Run as root.";
  return "Run `systemctl restart corosync-qnetd`. If it exits, `journalctl -u corosync-qnetd` says why.";
}

/** Undefined on a host that has no member of a group. */
export async function askMember(waitMs: number): Promise<Member | undefined> {
  const socketFile = findArbitratorSocket() ?? QNETD_SOCKET_FILE;
  try {
    const summary = await within(waitMs, askSummary(socketFile), new Error("it may be frozen"));
    const { version, group } = summary ?? {};
    return summary && group && version === SNAPSHOT_VERSION ? { ...summary, group } : undefined;
  } catch (error) {
    if (!(await isMeantForGroup())) return undefined;
    const problem = `This host is set up as a member of a group, but qnetd does not answer on ${socketFile}`;
    return new Break("qnetd", `${problem}: ${errorMessage(error)}. ${remedyFor(error)}`);
  }
}

function stepOf({ code }: Finding): Step {
  if (code.startsWith("etcd")) return "etcd";
  if (/^member|^mixedVersions/.test(code)) return "members";
  if (/owner|takeover/i.test(code)) return "owner";
  return code === "cannotLoseHost" || code === "survivalUnknown" ? "group" : "qnetd";
}

function reportEntries(step: Step, head: string, entries: readonly Entry[], report: Report): void {
  const lines = entries.map(
    ({ name, state, details }) => `${name}: ${[state, ...details].join(", ")}`,
  );
  const isSound = entries.every(({ grade }) => grade === "ok");
  report(isSound ? "ok" : "note", step, [head, ...lines].join("\n"));
}

export function examineMember(member: Member, report: Report): void {
  if (member instanceof Break) return report("FAIL", member.step, member.message);
  const { group, time } = member;
  const { findings } = ownHealth(member);
  const reportAt = (step: Step): void => {
    for (const found of findings.filter((it) => stepOf(it) === step)) {
      const { code, severity, problem, remedy, evidence } = found;
      const lines = [`${problem} ${remedy}`.trim(), ...evidence.map((seen) => `Seen: ${seen}`)];
      report(code === "noOwner" ? "FAIL" : MARKS[severity], step, lines.join("\n"));
    }
  };
  report("ok", "qnetd", `It is running, as the member ${group.self} of a group.`);
  reportAt("qnetd");
  const ofEtcd: Report = (mark, ...rest) => report(group.etcd.writable ? mark : "note", ...rest);
  reportEntries("etcd", etcdInWords(group), endpointEntries(group), ofEtcd);
  reportAt("etcd");
  reportEntries("members", "As this member sees them:", memberEntries(group), report);
  reportAt("members");
  if (group.ready) report("ok", "owner", ownerInWords(group, time));
  reportAt("owner");
  if (group.survivesLoss) report("ok", "group", survivalInWords(group) ?? "");
  reportAt("group");
}
