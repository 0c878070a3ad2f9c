import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join, resolve } from "node:path";
import { errorCode } from "../pure/errors.js";
import { fileError, isFileError } from "../runtime/file-error.js";

export interface StoreFile {
  readonly name: string;
  readonly data: string | Uint8Array;
  readonly mode: number;
  /** Fail with EEXIST where the file would replace another. */
  readonly exclusive?: boolean;
  readonly owner?: Owner;
}

export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

/** Root gives the arbitrator's files to the owner of the folder above, whom the daemon runs as. */
export function inheritedOwner(storeDir: string): Owner | undefined {
  const parent = dirname(resolve(storeDir));
  return process.getuid?.() === 0 ? fs.statSync(parent, { throwIfNoEntry: false }) : undefined;
}

/** Writes every file beside its place, then moves them in, in order. A failure undoes the writing. */
export function writeFiles(storeDir: string, files: readonly StoreFile[], owner?: Owner): void {
  try {
    writeOrUndo(storeDir, files, owner);
  } catch (error) {
    if (!isFileError(error)) throw error;
    // Only what stands in a file's place is that file's fault. The rest is the folder's.
    const { dest } = error as { dest?: string };
    const isInTheWay = ["EISDIR", "EEXIST", "EBUSY", "EPERM"].includes(errorCode(error) ?? "");
    throw fileError(error, (isInTheWay && dest?.replace(/\.\w+\.tmp~$/, "")) || storeDir, "write");
  }
}

function writeOrUndo(storeDir: string, files: readonly StoreFile[], owner?: Owner): void {
  const suffix = `.${randomBytes(6).toString("hex")}.tmp`;
  const undoSteps: (() => void)[] = [];
  try {
    for (const file of files)
      writeDurably(join(storeDir, file.name + suffix), file, file.owner ?? owner);
    for (const file of files) {
      const path = join(storeDir, file.name);
      const kept = `${path}${suffix}~`;
      const replaces = !file.exclusive && fs.statSync(path, { throwIfNoEntry: false })?.isFile();
      if (replaces) fs.linkSync(path, kept);
      if (file.exclusive) fs.linkSync(path + suffix, path);
      else fs.renameSync(path + suffix, path);
      undoSteps.unshift(() => (replaces ? fs.renameSync(kept, path) : fs.rmSync(path)));
    }
    syncFolder(storeDir);
  } catch (error) {
    for (const undo of undoSteps) undo();
    throw error;
  } finally {
    for (const { name } of files) {
      for (const end of [suffix, `${suffix}~`])
        fs.rmSync(join(storeDir, name + end), { force: true });
    }
  }
}

/** Until then, a power cut can undo the making, renaming or removal of a file in it. */
export function syncFolder(dir: string): void {
  let descriptor: number | undefined;
  try {
    descriptor = fs.openSync(dir, "r");
    fs.fsyncSync(descriptor);
  } catch (error) {
    // Some file systems can't sync a folder, and a user may write to one without reading it.
    if (errorCode(error) !== "EINVAL" && errorCode(error) !== "EACCES") throw error;
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}

function writeDurably(path: string, file: StoreFile, owner: Owner | undefined): void {
  const descriptor = fs.openSync(path, "wx", 0o600);
  try {
    fs.writeFileSync(descriptor, file.data);
    if (owner) fs.fchownSync(descriptor, owner.uid, owner.gid);
    fs.fchmodSync(descriptor, file.mode);
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** Ends the name of a file or folder that is kept when another takes its place. */
export function backupSuffix(): string {
  return `.before-${new Date().toISOString().replace(/[-:]/g, "")}`;
}
