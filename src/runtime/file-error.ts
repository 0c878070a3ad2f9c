/** Looks round a failed call on a file, so that the message can say whose file, and what to do. */
import {
  accessSync,
  constants,
  lstatSync,
  readFileSync,
  realpathSync,
  statSync,
  type Stats,
} from "node:fs";
import { constants as system } from "node:os";
import { dirname, resolve } from "node:path";
import { errorCode, systemErrorText } from "../pure/errors.js";
import { fileTroubleOf, isFileErrorCode } from "../pure/file-errors.js";
import type { Access, Entry, FileFacts, FileTrouble } from "../pure/file-errors.js";
import { withFullStop } from "../pure/words.js";

const OUR_UNITS = /\/corosync-q(netd|device)\.service$/m;

function attempt<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

/** Node has no name for some numbers, such as EDQUOT's. */
function codeOf(error: unknown): string {
  const code = errorCode(error) ?? "";
  const number = Number(/^Unknown system error -(\d+)$/.exec(code)?.[1]);
  return Object.entries(system.errno).find(([, known]) => known === number)?.[0] ?? code;
}

function nameOf(id: number, list: "/etc/passwd" | "/etc/group"): string {
  const rows = (attempt(() => readFileSync(list, "utf8")) ?? "").split("\n");
  return rows.map((row) => row.split(":")).find((row) => row[2] === `${id}`)?.[0] ?? `${id}`;
}

/** The file, or the nearest thing above it that can be seen. A link counts only if it is broken. */
function reach(path: string): Entry {
  const found: Stats | undefined = attempt(() => statSync(path)) ?? attempt(() => lstatSync(path));
  if (found === undefined && path !== "/") return reach(dirname(path));
  const { uid = 0, gid = 0, mode = 0 } = found ?? {};
  return {
    path,
    kind: found?.isSymbolicLink() ? "link" : found?.isDirectory() ? "folder" : "file",
    owner: `${nameOf(uid, "/etc/passwd")}:${nameOf(gid, "/etc/group")}`,
    mode: mode & 0o7777,
  };
}

function mountPointOf(path: string): string {
  const deviceOf = (place: string): number | undefined => attempt(() => statSync(place).dev);
  return path === "/" || deviceOf(path) !== deviceOf(dirname(path))
    ? path
    : mountPointOf(dirname(path));
}

function isBarred({ path, kind }: Entry, access: Access): boolean {
  const wanted = access === "read" ? constants.R_OK : constants.W_OK;
  try {
    accessSync(path, wanted | (kind === "folder" ? constants.X_OK : 0));
    return false;
  } catch (error) {
    return errorCode(error) === "EACCES";
  }
}

/** The disk is asked only as far as the remedy needs. A failing one could hold a daemon up. */
function factsOf(given: string, access: Access): FileFacts {
  const path = attempt(() => resolve(given)) ?? resolve("/", given);
  const uid = process.getuid?.() ?? 0;
  return {
    path,
    access,
    user: nameOf(uid, "/etc/passwd"),
    isService: OUR_UNITS.test(attempt(() => readFileSync("/proc/self/cgroup", "utf8")) ?? ""),
    get reached() {
      return reach(path);
    },
    get mountPoint() {
      return mountPointOf(attempt(() => realpathSync(this.reached.path)) ?? this.reached.path);
    },
    get isBarredByMode() {
      return uid !== 0 && isBarred(this.reached, access);
    },
  };
}

/** Whether `error` comes straight from a call on a file, and the table has a remedy for it. */
export function isFileError(error: unknown): boolean {
  return isFileErrorCode(codeOf(error));
}

/** To make, rename or remove a file is to write to its folder, so give the folder as `path`. */
export function fileTrouble(error: unknown, path: string, access: Access): FileTrouble {
  if (errorCode(error) === "ENOENT" && attempt(() => resolve(path)) === undefined) {
    return { cause: "The working directory has been removed.", remedy: "Go to another with `cd`." };
  }
  return (
    fileTroubleOf(codeOf(error), factsOf(path, access)) ?? {
      cause: withFullStop(systemErrorText(error)),
      remedy: "",
    }
  );
}

/** The cause and the remedy as sentences, to follow "Can't read FILE: ". */
export function fileTroubleText(error: unknown, path: string, access: Access): string {
  const { cause, remedy } = fileTrouble(error, path, access);
  return `${cause} ${remedy}`.trimEnd();
}

export class FileError extends Error {
  constructor(
    cause: unknown,
    readonly path: string,
    access: Access,
  ) {
    const verb = access === "read" ? "read" : "write to";
    super(`Can't ${verb} ${path}: ${fileTroubleText(cause, path, access)}`, { cause });
  }
}

/** "Can't read FILE: Cause. Remedy." */
export function fileError(cause: unknown, path: string, access: Access): FileError {
  return new FileError(cause, path, access);
}

/** Runs `work`, and words any error of the file system in it as one about `path`. */
export function onFile<T>(path: string, access: Access, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw isFileError(error) ? fileError(error, path, access) : error;
  }
}

/** The message of any error. One that no caller has worded gets its remedy by the path in it. */
export function explainError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const { path, syscall = "" } = error as NodeJS.ErrnoException;
  if (!isFileError(error) || syscall.startsWith("spawn")) return error.message;
  if (syscall === "uv_cwd") return fileTroubleText(error, ".", "read");
  if (path === undefined) return error.message;
  return /^(mkdir|mkdtemp|rename|link|unlink|rmdir)$/.test(syscall)
    ? fileError(error, dirname(path), "write").message
    : fileError(error, path, /^ch(own|mod)$/.test(syscall) ? "write" : "read").message;
}
