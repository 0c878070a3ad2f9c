import { chmodSync, existsSync, mkdirSync } from "node:fs";
import { dirname } from "node:path";
import { errorCode } from "../pure/errors.js";

/**
 * Makes a folder and those above it, and gives the first that it made. Node's own `recursive`
 * calls a read-only or full disk ENOENT.
 */
export function makeFolders(folder: string, mode?: number): string | undefined {
  if (existsSync(folder)) return undefined;
  const first = dirname(folder) === folder ? undefined : makeFolders(dirname(folder));
  try {
    mkdirSync(folder, mode);
  } catch (error) {
    // Another process has just made it.
    if (errorCode(error) === "EEXIST" && existsSync(folder)) return first;
    throw error;
  }
  return first ?? folder;
}

/** The service manager normally makes this folder; in a container nothing does. */
export function makeRunFolderFor(file: string): void {
  const folder = dirname(file);
  if (makeFolders(folder) !== undefined) chmodSync(folder, 0o770);
}
