/** Proxmox VE keeps corosync.conf in its cluster file system, which passes it to every node. */
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { withSignalsHeld } from "../../pki/signals.js";
import { errorCode, systemErrorText } from "../../pure/errors.js";
import { parseShaped } from "../../pure/shape.js";
import type { Peer } from "../core/survey.js";
import { CHANGED_MEANWHILE } from "./shell-node.js";

const ROOT = "/etc/pve";
export const PROXMOX_CONF = join(ROOT, "corosync.conf");
/** Where pmxcfs copies it, and corosync reads it. */
export const COROSYNC_CONF = "/etc/corosync/corosync.conf";
const LOCK = join(ROOT, "priv/lock/file-corosync_conf");
/** The lock of a run that was killed can be broken after 120 s. */
const LOCK_WAIT_MS_MAX = 130_000;
const LOCK_RETRY_MS = 500;

function readOrEmpty(path: string): string {
  return fs.existsSync(path) ? fs.readFileSync(path, "utf8") : "";
}

export function isProxmox(): boolean {
  return fs.existsSync(PROXMOX_CONF);
}

/** Only then is the watchdog armed. */
export function hasHaServices(): boolean {
  return /^\w+:/m.test(readOrEmpty(join(ROOT, "ha/resources.cfg")));
}

/** How Proxmox's own tools reach a node. */
export function proxmoxSsh({ name = "" }: Peer): { hosts: string[]; options: string[] } {
  if (!/^\w[\w.-]*$/.test(name)) return { hosts: [], options: [] };
  const members = parseShaped(readOrEmpty(join(ROOT, ".members")), {
    nodelist: { [name]: { ip: "string" } },
  });
  const ip = (members as { nodelist: Record<string, { ip: string }> } | undefined)?.nodelist[name]
    ?.ip;
  const knownHosts = join(ROOT, "nodes", name, "ssh_known_hosts");
  const pinned = fs.existsSync(knownHosts)
    ? [`UserKnownHostsFile=${knownHosts}`, "GlobalKnownHostsFile=none"]
    : [];
  return { hosts: ip === undefined ? [] : [ip], options: [`HostKeyAlias=${name}`, ...pinned] };
}

/** False if another has the lock. */
function replaceUnderLock(before: Buffer, after: Buffer): boolean {
  try {
    fs.mkdirSync(dirname(LOCK), { recursive: true });
    fs.mkdirSync(LOCK);
  } catch (cause) {
    if (errorCode(cause) === "EEXIST") return false;
    throw new Error(
      `Can't lock ${PROXMOX_CONF}: ${systemErrorText(cause)}. Check "pvecm status": it needs quorum.`,
      { cause },
    );
  }
  try {
    if (!fs.readFileSync(PROXMOX_CONF).equals(before)) throw new Error(CHANGED_MEANWHILE);
    // pmxcfs would pass on every single write to the file itself.
    fs.writeFileSync(`${PROXMOX_CONF}.new`, after);
    fs.renameSync(`${PROXMOX_CONF}.new`, PROXMOX_CONF);
    return true;
  } finally {
    fs.rmdirSync(LOCK);
  }
}

/** The old file is kept on this node, beside the copy that corosync reads. */
export async function installOnProxmox(
  before: Buffer,
  after: Buffer,
  suffix: string,
  say: (line: string) => void,
): Promise<void> {
  fs.writeFileSync(COROSYNC_CONF + suffix, before, { mode: 0o640 });
  for (let waitedMs = 0; waitedMs < LOCK_WAIT_MS_MAX; waitedMs += LOCK_RETRY_MS) {
    let isDone = false;
    withSignalsHeld(() => (isDone = replaceUnderLock(before, after)));
    if (isDone) return;
    if (waitedMs === 0) say("Waiting for Proxmox's lock on corosync.conf, for up to two minutes.");
    // This asks pmxcfs to break a lock that has run out. The lock may have gone meanwhile.
    await fs.promises.utimes(LOCK, 0, 0).catch(() => undefined);
    await sleep(LOCK_RETRY_MS);
  }
  throw new Error(`Another command keeps ${LOCK}. Let it end, and run this again.`);
}
