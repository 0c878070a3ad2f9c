/** Examines what runs, then what is on disk and does not run yet. It only ever reads. */
import { existsSync } from "node:fs";
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import { hasDevice } from "../corosync-conf/rules/device.js";
import { CorosyncReader } from "./corosync.js";
import { compareFile } from "./file.js";
import { type Flags, reportFlags, settingsToTry } from "./flags.js";
import { examineLive, type Live } from "./live.js";
import { askMember, examineMember } from "./member.js";
import { beforeForcing, outageIn } from "./outage.js";
import { examinePending } from "./pending.js";
import { attempt, Break, reportFinding } from "./steps.js";
import { type Output, Transcript } from "./transcript.js";
import { EXIT, memberVerdict, verdictOf } from "./verdict.js";

export interface Examination {
  readonly confFile: string;
  /** Whether the file is the one that is asked about, so that a break in it is a failure. */
  readonly isNamed: boolean;
  readonly flags: Flags;
  /** The limit on each wait. */
  readonly waitMs: number;
}

const NO_DEVICE =
  "No quorum device is configured. To add one, run `castvote invite` with this cluster's name on " +
  "the arbitrator, and here the command that it prints. To try a file first, name it with --config.";

function ownIdIn(cmap: CmapSnapshot | undefined): number | undefined {
  return Number(cmap?.get("runtime.votequorum.this_node_id")) || undefined;
}

/** Gives the exit status. Blocked calls may outlast this, so exit afterwards. */
export async function examine(examination: Examination, output: Output): Promise<number> {
  const member = examination.isNamed ? undefined : await askMember(examination.waitMs);
  if (member === undefined) return examineNode(examination, output);
  const transcript = new Transcript(output.report);
  examineMember(member, transcript.report);
  const { text, exitCode } = memberVerdict(
    transcript,
    member instanceof Break ? undefined : member.group,
  );
  output.say(text);
  if (!(await isNode(examination))) return exitCode;
  output.say("This host is a node too:");
  const ofNode = await examineNode(examination, output);
  return ofNode === EXIT.broken ? ofNode : exitCode || ofNode;
}

/** Debian's corosync package brings a file of its own, which has no device. */
async function isNode({ confFile, flags, waitMs }: Examination): Promise<boolean> {
  if (!existsSync(confFile)) return false;
  const running = await new CorosyncReader(waitMs).cmap().catch(() => undefined);
  const { cmap } = await compareFile(confFile, undefined, flags.running);
  return cmap === undefined || hasDevice(cmap) || (running !== undefined && hasDevice(running));
}

async function examineNode(examination: Examination, output: Output): Promise<number> {
  const { confFile: file, isNamed, flags, waitMs } = examination;
  const settings = flags.running;
  const now = new Transcript(output.report);
  const corosync = new CorosyncReader(waitMs);
  let cmap = await attempt(now.report, () => corosync.cmap());
  if (cmap) now.report("ok", "corosync", "It is running and answers.");
  // If corosync gives no count, a later step says so.
  const outage =
    cmap && hasDevice(cmap) ? await corosync.census().then(outageIn, () => undefined) : undefined;
  if (cmap && outage?.isForced) {
    // First, since the remedies below are safe only in the order that this gives.
    for (const found of outage.health.findings) reportFinding(now.report, found);
    cmap = beforeForcing(cmap, (await compareFile(file, undefined, settings)).cmap);
  }
  reportFlags(flags, now.report);

  const compared = await compareFile(file, cmap, settingsToTry(flags));
  const offersNone = compared.cmap !== undefined && !hasDevice(compared.cmap);
  let live: Live | undefined;
  if (cmap && hasDevice(cmap))
    live = await examineLive({ corosync, cmap, settings, waitMs, outage }, now);
  else if (cmap && offersNone) now.report("FAIL", "configuration", NO_DEVICE);
  else if (cmap) now.report("note", "configuration", "Corosync runs with no quorum device.");

  const isLoaded = cmap !== undefined && compared.changes.length === 0;
  const standing = isLoaded ? "On disk" : cmap ? "Not in use yet" : "Without corosync";
  let heading: string | undefined = `${standing}, from ${file} and qdevice's flags:`;
  const later = new Transcript((...line) => {
    if (heading !== undefined) output.say(heading);
    heading = undefined;
    output.report(...line);
  });
  const route = live?.config && { config: live.config, settings };
  const isAskedAbout = isNamed || live === undefined;
  const tried = await examinePending(
    {
      file,
      compared,
      running: cmap,
      flags,
      live: route,
      isLoaded,
      isAskedAbout,
      ownId: ownIdIn(cmap),
      waitMs,
    },
    isAskedAbout ? later.report : later.reportForRestart,
  );

  // A file that shares its route with what runs is only as good as that.
  const wasTried =
    !isLoaded && (tried === "otherRoute" || (tried === "sameRoute" && now.breaks.length === 0));
  const { text, exitCode } = verdictOf({ live, now, later, file, wasTried });
  output.say(text);
  return exitCode;
}
