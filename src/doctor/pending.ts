/** Tries what is not in use yet: the file and the flags, where they differ from what runs. */
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import { hasDevice } from "../corosync-conf/rules/device.js";
import { arbitratorOnNode } from "../observe/snapshot/health.js";
import { command } from "../pure/words.js";
import { examineKeys } from "./configuration.js";
import { type Compared, reportComparison } from "./file.js";
import { examineNextFlags, type Flags, settingsToTry } from "./flags.js";
import { findHostNode } from "./placement.js";
import { examineRoute, isSameRoute, type Route } from "./route.js";
import { examineSbd } from "./sbd.js";
import { attempt, type Report, reportFinding } from "./steps.js";
import { examineKeyFile, whyCutOff } from "./totem.js";

export interface Pending {
  readonly file: string;
  readonly compared: Compared;
  /** Undefined if corosync does not answer. */
  readonly running: CmapSnapshot | undefined;
  readonly flags: Flags;
  /** What has been walked already. */
  readonly live: Route | undefined;
  /** Whether corosync runs with these keys, so that they have been judged already. */
  readonly isLoaded: boolean;
  /** Whether the file is what the user wants tried, and not just what a restart would meet. */
  readonly isAskedAbout: boolean;
  readonly ownId: number | undefined;
  readonly waitMs: number;
}

/** Whether the way to the arbitrator is the one that runs. */
export type Tried = "sameRoute" | "otherRoute";

const UNTESTED =
  "Not tested: joining, the vote and the heuristics, which need the file in use, and the other " +
  "nodes. Run this on each of them.";

async function walk(pending: Pending, cmap: CmapSnapshot, report: Report): Promise<Tried> {
  const { file, flags, live, ownId, waitMs } = pending;
  const settings = settingsToTry(flags);
  const isChanged = !pending.isLoaded;
  const ofKeys: Report = isChanged ? report : () => undefined;
  const config = await examineKeys(cmap, settings, ofKeys, { waitMs, remedy: `Mend ${file}.` });
  if (config.syncTimeoutMs !== live?.config.syncTimeoutMs) await examineSbd(config, report);
  const isOther = !live || !isSameRoute(live, { config, settings });
  if (isOther) {
    const reach = await examineRoute({ config, settings }, waitMs, report);
    const nodeId = reach && (await findHostNode(config, reach.addresses, ownId, waitMs));
    if (nodeId !== undefined)
      reportFinding(report, arbitratorOnNode(nodeId, config.nodeNames, reach?.inGroup));
  } else if (isChanged) {
    report("note", "name", "The store and the way to the arbitrator are the same as above.");
  }
  if (isChanged) report("note", "joining", UNTESTED);
  return isOther ? "otherRoute" : "sameRoute";
}

async function examineStart(pending: Pending, cmap: CmapSnapshot, report: Report): Promise<void> {
  const { file, running, isLoaded, isAskedAbout } = pending;
  await attempt(report, () => examineKeyFile(cmap));
  if (isLoaded) return;
  const cutOff = running && whyCutOff(cmap, running);
  // A file that is being tried may be meant for a restart of all nodes.
  if (cutOff) report(isAskedAbout ? "warn" : "FAIL", "configuration", cutOff);
  const untested =
    "Not tested: this host's place in the nodelist, the nodes' names, users, and the log files. " +
    `${command("corosync", "-t", "-c", file)} tries those.`;
  report("note", "configuration", untested);
}

/** Says nothing if all on disk is sound and in use. */
export async function examinePending(pending: Pending, report: Report): Promise<Tried | undefined> {
  const { file, compared, flags, waitMs } = pending;
  reportComparison(file, compared, pending.isAskedAbout, report);
  const { cmap } = compared;
  if (cmap) await examineStart(pending, cmap, report);
  await attempt(report, () => examineNextFlags(flags, waitMs));
  const hasFailed = pending.isLoaded && pending.live === undefined;
  if (hasFailed || cmap === undefined || !hasDevice(cmap)) return undefined;
  return attempt(report, () => walk(pending, cmap, report));
}
