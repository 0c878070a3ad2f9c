/** The files of an arbitrator that runs without root, all under the working directory. */
import { mkdirSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { WORKSPACE_DIR, workspaceStem } from "../control/paths.js";
import type { Log } from "../observe/log/log.js";
import { storeFormat } from "../pki/read-store.js";
import { withFullStop } from "../pure/words.js";
import type { QnetdSettings } from "../qnetd/settings.js";
import { explainError } from "../runtime/file-error.js";

/** Paths that need no root, in place of qnetd's defaults. */
export function workspaceSettings(port: number): string {
  const stem = workspaceStem(port);
  return `nss_db_dir=${WORKSPACE_DIR},lock_file=${stem}.pid,local_socket_file=${stem}.sock`;
}

/** Left to the pid file or the socket, the CA's folder would be one that the group may write to. */
export function makeWorkspace({ lockFile, localSocketFile }: QnetdSettings): void {
  if (![lockFile, localSocketFile].some((file) => dirname(file) === WORKSPACE_DIR)) return;
  try {
    mkdirSync(WORKSPACE_DIR, { mode: 0o750 });
  } catch {
    // It is there already, or making the first file in it fails with the cause and the remedy.
  }
}

/** Never replaces a CA, since that would lock out every cluster it has certified. */
export async function ensureAuthority(storeDir: string, log: Log): Promise<void> {
  try {
    if (storeFormat(storeDir) !== undefined)
      return log.info(`Using the CA in ${resolve(storeDir)}.`);
    const { initServerStore } = await import("../pki/server-store.js");
    await initServerStore(storeDir, { groupWritable: false });
  } catch (cause) {
    const why = withFullStop(explainError(cause).replace(/^Can't/, "can't"));
    throw new Error(
      `Can't make a CA in ${resolve(storeDir)}: ${why} To use another folder, set -S nss_db_dir=DIR.`,
      { cause },
    );
  }
  log.notice(`Made a new CA in ${resolve(storeDir)}. Later starts reuse it.`);
}
