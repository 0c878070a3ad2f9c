/** Compares a file's keys with those of a running corosync, which adds and rewrites some. */
import type { CmapSnapshot } from "./cmap.js";

/** A snapshot of a running corosync has no others. */
const MIRRORED = /^(totem|nodelist|quorum|logging)\./;
/** Corosync sets these by itself, or does not keep them as the file has them. */
const REWRITTEN =
  /^(quorum\.cancel_wait_for_all$|nodelist\.local_node_pos$|totem\.interface\.(\d+\.)?(linknumber|ringnumber|bindnetaddr|member))/;
/** Corosync fills these in where the file has none. */
const DEFAULTED = /^totem\.interface\.\d+\.mcast(addr|port)$/;
const SECRET_KEY = "totem.key";

/** The keys that bear on the vote. */
export function bearsOnVote(key: string): boolean {
  return /^(quorum\.|nodelist\.node\.|totem\.(cluster_name|config_version)$)/.test(key);
}

function isComparable(key: string, written: string | undefined): boolean {
  if (!MIRRORED.test(key) || REWRITTEN.test(key)) return false;
  if (key.startsWith("nodelist.") && key.endsWith(".nodeid")) return (written ?? "0") !== "0";
  // A corosync that knows this key keeps a number in place of a name.
  if (key === "totem.ip_dscp") return written === undefined || /^(0|[1-9]\d*)$/.test(written);
  return written !== undefined || !DEFAULTED.test(key);
}

/** The keys that would change if corosync started with the file. */
export function changedKeys(file: CmapSnapshot, running: CmapSnapshot): string[] {
  return [...new Set([...file.keys(), ...running.keys()])].filter(
    (key) => file.get(key) !== running.get(key) && isComparable(key, file.get(key)),
  );
}

/** Whether a finding's key, which may be that of a block, is or holds one of these. */
export function touches(changed: readonly string[], key: string): boolean {
  return changed.some((it) => it === key || it.startsWith(`${key}.`));
}

/** A sentence for each changed key. */
export function differences(
  file: CmapSnapshot,
  running: CmapSnapshot,
  isCompared: (key: string) => boolean,
): string[] {
  const show = (value: string | undefined): string => JSON.stringify(value) ?? "not set";
  return changedKeys(file, running)
    .filter(isCompared)
    .map((key) =>
      key === SECRET_KEY
        ? `${key} is not the same in the file and in corosync.`
        : `${key} is ${show(file.get(key))} in the file and ${show(running.get(key))} in corosync.`,
    );
}
