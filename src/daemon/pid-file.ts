/**
 * The pid file, and the lock on it that keeps a second instance out. Only kernel locks decide,
 * never the number in the file, so a stale file or a reused pid cannot block a start.
 */
import { spawnSync } from "node:child_process";
import {
  closeSync,
  constants,
  fstatSync,
  ftruncateSync,
  openSync,
  readFileSync,
  readSync,
  statSync,
  unlinkSync,
  writeSync,
} from "node:fs";
import type { Log } from "../observe/log/log.js";
import { errorCode, systemErrorText } from "../pure/errors.js";
import { makeRunFolderFor } from "../runtime/folders.js";
import { SYSTEM_PATH } from "../runtime/system-path.js";
import { fileTroubleText } from "../runtime/file-error.js";

const PID_FILE_BYTES_MAX = 64;
const FLOCK_MS_MAX = 10_000;
const ATTEMPTS_MAX = 5;

export interface PidFile {
  /** Writes our pid. Without flock, only the local socket can tell that it is ours to write. */
  record(): void;
  /** Removes the file, unless it holds another pid, and lets the lock go. */
  release(): void;
}

class AlreadyRunning extends Error {}

export function claimPidFile(path: string, log: Log): PidFile {
  try {
    makeRunFolderFor(path);
    for (let attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
      const fd = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o640);
      let claimed = false;
      try {
        claimed = claim(path, fd, log);
        if (claimed)
          return { record: () => record(path, fd), release: () => release(path, fd, log) };
      } finally {
        if (!claimed) closeSync(fd);
      }
    }
    throw new Error("something keeps replacing it");
  } catch (cause) {
    if (cause instanceof AlreadyRunning) throw cause;
    throw unusable(path, cause);
  }
}

function unusable(path: string, cause: unknown): Error {
  return new Error(
    `Can't use the lock file ${path}: ${fileTroubleText(cause, path, "write")} ` +
      "To put it elsewhere, set -S lock_file=PATH.",
    { cause },
  );
}

/** False when an instance that was just stopping removed the file after we opened it. */
function claim(path: string, fd: number, log: Log): boolean {
  const file = fstatSync(fd);
  if (!file.isFile() || file.size > PID_FILE_BYTES_MAX) throw new Error("it is not a pid file");
  const locked = takeLock(fd, log);
  const pid = pidIn(fd);
  if (!locked || isLockedByStock(fd, pid)) {
    throw new AlreadyRunning(
      `Another instance is running${pid === undefined ? "" : ` (pid ${pid})`}: it holds ${path}. ` +
        "Stop it first, or give this one its own -S lock_file and local_socket_file.",
    );
  }
  return isAt(path, fd);
}

function pidIn(fd: number): string | undefined {
  const content = Buffer.alloc(PID_FILE_BYTES_MAX);
  readSync(fd, content, 0, content.length, 0);
  return /^\d+/.exec(content.toString("latin1"))?.[0];
}

function record(path: string, fd: number): void {
  try {
    ftruncateSync(fd);
    writeSync(fd, `${process.pid}\n`, 0);
  } catch (cause) {
    throw unusable(path, cause);
  }
}

function release(path: string, fd: number, log: Log): void {
  try {
    const pid = pidIn(fd);
    if (isAt(path, fd) && (pid === undefined || Number(pid) === process.pid)) unlinkSync(path);
  } catch (error) {
    log.warn(`Can't remove ${path}: ${systemErrorText(error)}. It will not block the next start.`);
  }
  closeSync(fd);
}

function isAt(path: string, fd: number): boolean {
  const named = statSync(path, { bigint: true, throwIfNoEntry: false });
  const held = fstatSync(fd, { bigint: true });
  return named?.ino === held.ino && named.dev === held.dev;
}

/**
 * Node cannot lock a file, but flock(1) can lock our descriptor. The lock belongs to the open
 * file, so it outlives that command and ends with this process, however it dies.
 */
function takeLock(fd: number, log: Log): boolean {
  const { status, error, stderr } = spawnSync("flock", ["-n", "3"], {
    stdio: ["ignore", "ignore", "pipe", fd],
    env: { PATH: SYSTEM_PATH },
    encoding: "utf8",
    timeout: FLOCK_MS_MAX,
  });
  if (errorCode(error) === "ENOENT") {
    log.warn(
      "flock is missing, so only the local socket keeps a second instance out. Install util-linux.",
    );
    return true;
  }
  if (error !== undefined) throw error;
  if (status === 0) return true;
  if (status === 1 && stderr === "") return false;
  throw new Error(stderr.trim() || "flock failed");
}

/** Stock takes an fcntl lock, which flock does not see but the kernel lists. */
function isLockedByStock(fd: number, recordedPid: string | undefined): boolean {
  let locks: string;
  try {
    locks = readFileSync("/proc/locks", "latin1");
  } catch {
    return false; // Without /proc, probing the local socket still finds a running daemon.
  }
  const { dev, ino } = fstatSync(fd, { bigint: true });
  const hex = (part: bigint): string => part.toString(16).padStart(2, "0");
  const device = `${hex((dev >> 8n) & 0xfffn)}:${hex((dev & 0xffn) | ((dev >> 12n) & 0xfff00n))}`;
  return [...locks.matchAll(/POSIX +\w+ +WRITE +(\d+) +(\w+:\w+):(\d+)/g)].some(
    // On btrfs and overlayfs the listed device is not the one that stat gives.
    ([, pid, lockDevice, inode]) =>
      inode === String(ino) && (lockDevice === device || pid === recordedPid),
  );
}
