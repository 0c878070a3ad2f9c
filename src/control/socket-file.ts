/** The local socket as a file: clearing a stale one, and making a new one. */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chownSync, lstatSync, rmSync } from "node:fs";
import type { Server } from "node:net";
import { dirname } from "node:path";
import { errorCode } from "../pure/errors.js";
import { makeRunFolderFor } from "../runtime/folders.js";
import { connectLocal } from "./client.js";
import { SOCKET_PATH_BYTES_MAX } from "./paths.js";
import { fileTroubleText, onFile } from "../runtime/file-error.js";

const GROUP_LOOKUP_MS_MAX = 5000;

export interface SocketFileSettings {
  readonly localSocketFile: string;
  readonly localSocketBacklog: number;
  readonly localSocketUmask: number | undefined;
  /** A group's name or number. */
  readonly localSocketGroup: string | undefined;
}

function unusable(path: string, causeAndRemedy: string): Error {
  return new Error(
    `Can't create the local socket ${path}: ${causeAndRemedy} ` +
      "To put it elsewhere, set -S local_socket_file=PATH.",
  );
}

/** Removes a socket that nobody listens on. Anything else at that path is refused and kept. */
export async function clearStaleSocket(path: string): Promise<void> {
  if (Buffer.byteLength(path) > SOCKET_PATH_BYTES_MAX) {
    throw unusable(path, `the path is over ${SOCKET_PATH_BYTES_MAX} bytes.`);
  }
  try {
    (await connectLocal(path)).destroy();
  } catch (error) {
    const cause = (error as Error).cause;
    if (errorCode(cause) === "ENOENT") return;
    if (errorCode(cause) !== "ECONNREFUSED") {
      throw unusable(path, fileTroubleText(cause, path, "write"));
    }
    if (!lstatSync(path).isSocket()) throw unusable(path, "another file is there. Move it.");
    onFile(dirname(path), "write", () => rmSync(path, { force: true }));
    return;
  }
  throw new Error(
    `Another instance is running: it answers on ${path}. ` +
      "Stop it first, or give this one its own -S local_socket_file=PATH.",
  );
}

function groupId(group: string): number {
  if (/^\d+$/.test(group)) return Number(group);
  try {
    const entry = execFileSync("/usr/bin/getent", ["group", "--", group], {
      encoding: "utf8",
      stdio: "pipe",
      timeout: GROUP_LOOKUP_MS_MAX,
    });
    return Number(entry.split(":")[2]);
  } catch (cause) {
    throw new Error(`Can't find the group '${group}' of local_socket_gid. Give its number.`, {
      cause,
    });
  }
}

function isGroupRefused(error: unknown): boolean {
  return errorCode(error) === "EPERM" && (error as NodeJS.ErrnoException).syscall === "chown";
}

export async function listenOnFile(server: Server, settings: SocketFileSettings): Promise<void> {
  const { localSocketFile: path, localSocketUmask: umask, localSocketGroup: group } = settings;
  const gid = group === undefined ? undefined : groupId(group);
  await clearStaleSocket(path);
  try {
    makeRunFolderFor(path);
    // listen() binds before it returns, so no other file is made under this umask.
    const umaskBefore = umask === undefined ? undefined : process.umask(umask);
    try {
      server.listen({ path, backlog: settings.localSocketBacklog });
    } finally {
      if (umaskBefore !== undefined) process.umask(umaskBefore);
    }
    await once(server, "listening");
    if (gid !== undefined) chownSync(path, -1, gid);
  } catch (error) {
    server.close();
    throw unusable(
      path,
      isGroupRefused(error)
        ? `this user may not give it to the group ${group}. Add the user to that group, or change local_socket_gid.`
        : fileTroubleText(error, path, "write"),
    );
  }
}
