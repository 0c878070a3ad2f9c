/** Compares a corosync.conf with what corosync runs with. */
import { formatFinding, keysInError } from "../corosync-conf/check.js";
import { checkFile } from "../corosync-conf/file.js";
import { platformOfHost } from "../corosync-conf/proxmox.js";
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import { bearsOnVote, changedKeys, differences, touches } from "../corosync-conf/rules/compare.js";
import { hasDevice } from "../corosync-conf/rules/device.js";
import type { ConfigLimits } from "../corosync-conf/rules/limits.js";
import type { Platform } from "../corosync-conf/rules/startup/proxmox.js";
import type { Located } from "../corosync-conf/text/lines.js";
import { errorMessage } from "../pure/errors.js";
import { Break, type Report } from "./steps.js";

const DIFFERENCES_NAMED_MAX = 8;

export interface Compared {
  /** Undefined if the file cannot be read, stops corosync, or brings a new error. */
  readonly cmap: CmapSnapshot | undefined;
  readonly broke: Break | undefined;
  readonly isUnread?: true;
  /** A line for each error that corosync starts with, and that is not known to be new. */
  readonly borne: readonly string[];
  readonly changes: readonly string[];
  /** If the file drops the device that runs: a line for each warning that may say why. */
  readonly dropsDevice?: readonly string[] | undefined;
}

/** A device that comes or goes is one change, and not one for each of its keys. */
function changesIn(file: CmapSnapshot, running: CmapSnapshot): string[] {
  const matters = (key: string): boolean => bearsOnVote(key) || key.startsWith("totem.");
  if (hasDevice(file) === hasDevice(running)) return differences(file, running, matters);
  const isOther = (key: string): boolean => matters(key) && !key.startsWith("quorum.device.");
  const change = `It ${hasDevice(file) ? "adds a" : "removes the"} quorum device.`;
  return [change, ...differences(file, running, isOther)];
}

/** An error is new if its key has changed, or if a change to another key has made it one. */
function newErrorTest(
  file: CmapSnapshot,
  running: CmapSnapshot,
  limits: ConfigLimits,
  platform: Platform,
): (key: string) => boolean {
  const changed = changedKeys(file, running);
  const undone = new Map(file);
  for (const key of changed) {
    const value = running.get(key);
    if (value === undefined) undone.delete(key);
    else undone.set(key, value);
  }
  const next = keysInError(file, limits, platform);
  const present = keysInError(undone, limits, platform);
  return (key) => touches(changed, key) || (next.has(key) && !present.has(key));
}

export async function compareFile(
  file: string,
  running: CmapSnapshot | undefined,
  limits: ConfigLimits,
): Promise<Compared> {
  const broken = (...lines: string[]): Compared => {
    const broke = new Break("configuration", lines.join("\n"));
    return { cmap: undefined, broke, borne: [], changes: [] };
  };
  const platform = platformOfHost();
  const checked = await checkFile(file, limits, platform).catch(errorMessage);
  if (typeof checked === "string") {
    const advice = "If corosync reads another file, name it with --config.";
    return { ...broken(`${checked} ${advice}`), isUnread: true };
  }
  const { cmap, findings } = checked;
  const linesOf = (test: (found: Located) => boolean): string[] =>
    findings.filter(test).map((found) => formatFinding(file, found));
  const isNew = cmap && running ? newErrorTest(cmap, running, limits, platform) : () => false;
  const isFatal = ({ key, stopsCorosync }: Located): boolean =>
    stopsCorosync !== undefined || isNew(key);
  const fatal = linesOf((it) => it.severity === "error" && isFatal(it));
  const isDropped = cmap && running && hasDevice(running) && !hasDevice(cmap);
  const seen = {
    borne: linesOf((it) => it.severity === "error" && !isFatal(it)),
    changes: cmap && running ? changesIn(cmap, running) : [],
    dropsDevice: isDropped ? linesOf(mayHideDevice) : undefined,
  };
  if (fatal.length === 0) return { cmap, broke: undefined, ...seen };
  return { ...broken("Mend the file before corosync next starts or reloads:", ...fatal), ...seen };
}

/** Such as a block that is misspelt or misplaced. */
function mayHideDevice({ severity, key }: Located): boolean {
  return severity === "warning" && key !== "quorum.device" && /^quorum\.|^[^.]*$|device/i.test(key);
}

/** `isNew`: the file is meant to differ. */
export function reportComparison(
  file: string,
  compared: Compared,
  isNew: boolean,
  report: Report,
): void {
  const { broke, borne, changes, dropsDevice } = compared;
  const unnamed = changes.length - DIFFERENCES_NAMED_MAX;
  const differs = [
    `${file} differs from what corosync runs with.`,
    ...changes.slice(0, DIFFERENCES_NAMED_MAX),
    ...(unnamed > 0 ? [`So do ${unnamed} more keys.`] : []),
    "If that is meant, and nothing below breaks, give it to every node and run " +
      "`corosync-cfgtool -R`. What still differs then needs a restart of corosync.",
  ];
  if (changes.length > 0) report(isNew ? "note" : "warn", "configuration", differs.join("\n"));
  if (dropsDevice) {
    const lines = [
      `${file} has no quorum device, so with it this node loses the arbitrator's vote at the next reload or restart.`,
      ...dropsDevice,
      "Put the device block back in the quorum block. To do without an arbitrator, run `castvote leave`.",
    ];
    report("RISK", "configuration", lines.join("\n"));
  }
  if (borne.length > 0) report("warn", "configuration", ["Mend the file:", ...borne].join("\n"));
  // Corosync may have been started with another file.
  if (broke) report(compared.isUnread && !isNew ? "warn" : "FAIL", broke.step, broke.message);
}
