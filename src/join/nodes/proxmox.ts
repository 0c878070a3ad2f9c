/** Proxmox VE keeps corosync.conf in its cluster file system, which passes it to every node. */
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { COROSYNC_CONF } from "../../corosync-conf/path.js";
import { PROXMOX_ROOT as ROOT } from "../../corosync-conf/proxmox.js";
import { withSignalsHeld } from "../../pki/signals.js";
import { errorCode, systemErrorText } from "../../pure/errors.js";
import { parseShaped } from "../../pure/shape.js";
import type { Peer } from "../core/survey.js";
import { CHANGED_MEANWHILE } from "./shell-node.js";
import { fileTroubleText, onFile } from "../../runtime/file-error.js";

export const PROXMOX_CONF = join(ROOT, "corosync.conf");
/** It stays when pmxcfs stops, which leaves its folder empty. */
const DATABASE = "/var/lib/pve-cluster/config.db";
const MEMBERS = join(ROOT, ".members");
const LOCK = join(ROOT, "priv/lock/file-corosync_conf");
/** The lock of a run that was killed can be broken after 120 s. */
const LOCK_WAIT_MS_MAX = 130_000;
const LOCK_RETRY_MS = 500;

function readOrEmpty(path: string): string {
  return fs.existsSync(path) ? fs.readFileSync(path, "utf8") : "";
}

/** Throws while pmxcfs is down: taken for plain corosync, the nodes' own copies would be edited. */
export function isProxmox(): boolean {
  if (fs.existsSync(PROXMOX_CONF)) return true;
  if (!fs.existsSync(DATABASE) || fs.existsSync(MEMBERS)) return false;
  throw new Error(
    `This is a Proxmox node, but ${ROOT} is not mounted, and corosync.conf may be changed only ` +
      'there. Run "systemctl start pve-cluster", and then this again.',
  );
}

/** How Proxmox's own tools reach a node. */
export function proxmoxSsh({ name = "" }: Peer): { hosts: string[]; options: string[] } {
  if (!/^\w[\w.-]*$/.test(name)) return { hosts: [], options: [] };
  const members = parseShaped(readOrEmpty(MEMBERS), {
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

function refusal(what: string, cause: unknown): Error {
  // Without quorum, pmxcfs refuses even root.
  const why = ["EACCES", "EPERM", "EROFS"].includes(errorCode(cause) ?? "")
    ? `${systemErrorText(cause)}. Check "pvecm status": it needs quorum.`
    : fileTroubleText(cause, PROXMOX_CONF, "write");
  return new Error(`Can't ${what} ${PROXMOX_CONF}: ${why}`, { cause });
}

/** False if it is there already. */
function makeFolder(path: string): boolean {
  try {
    // Never with its parents, since pmxcfs cannot mount again over a folder that is not empty.
    fs.mkdirSync(path);
    return true;
  } catch (cause) {
    if (errorCode(cause) === "EEXIST") return false;
    throw refusal("lock", cause);
  }
}

function requireUnchanged(before: Buffer): void {
  if (!fs.readFileSync(PROXMOX_CONF).equals(before)) throw new Error(CHANGED_MEANWHILE);
}

function replace(before: Buffer, after: Buffer, suffix: string): void {
  requireUnchanged(before);
  const backup = COROSYNC_CONF + suffix;
  onFile(backup, "write", () => fs.writeFileSync(backup, before, { mode: 0o640 }));
  try {
    // pmxcfs would pass on every single write to the file itself.
    fs.writeFileSync(`${PROXMOX_CONF}.new`, after);
    fs.renameSync(`${PROXMOX_CONF}.new`, PROXMOX_CONF);
  } catch (cause) {
    throw refusal("write", cause);
  }
}

/** False if another has the lock. */
function underLock(work: () => void): boolean {
  makeFolder(dirname(LOCK));
  if (!makeFolder(LOCK)) return false;
  try {
    work();
    return true;
  } finally {
    try {
      fs.rmdirSync(LOCK);
    } catch {
      // That takes quorum. The lock runs out by itself, and the outcome of the work matters more.
    }
  }
}

export interface LockWait {
  readonly say: (line: string) => void;
  /** Follows each pause, and throws if the change is no longer safe. */
  readonly recheck: () => Promise<void>;
}

async function untilLockAllows(attempt: () => boolean, { say, recheck }: LockWait): Promise<void> {
  const deadlineMs = performance.now() + LOCK_WAIT_MS_MAX;
  for (let tries = 1; performance.now() < deadlineMs; tries++) {
    if (attempt()) return;
    if (tries === 1) say("Waiting for Proxmox's lock on corosync.conf, for up to two minutes.");
    // This asks pmxcfs to break a lock that has run out. It answers with an error either way.
    await fs.promises.utimes(LOCK, 0, 0).catch(() => undefined);
    await sleep(LOCK_RETRY_MS);
    await recheck();
  }
  throw new Error(`Another command keeps ${LOCK}. Let it end, and run this again.`);
}

/** Comes before any daemon stops, so that the cluster keeps its vote during the wait. */
export async function awaitFreeLock(before: Buffer, wait: LockWait): Promise<void> {
  await untilLockAllows(() => !fs.existsSync(LOCK), wait);
  requireUnchanged(before);
}

/** The old file is kept on this node, beside the copy that corosync reads. */
export function installOnProxmox(
  before: Buffer,
  after: Buffer,
  suffix: string,
  wait: LockWait,
): Promise<void> {
  return untilLockAllows(() => {
    let isDone = false;
    withSignalsHeld(() => (isDone = underLock(() => replace(before, after, suffix))));
    return isDone;
  }, wait);
}
