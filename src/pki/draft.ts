// A store is changed in a copy, so that a command that fails leaves it as it was.

import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { errorMessage } from "../pure/errors.js";
import { type StoreFile, syncFolder, writeFiles } from "./files.js";
import { NSS_DATABASES, unfinishedWrite } from "./nss/journal.js";
import { isPemStoreFile } from "./pem-store.js";
import { storeFormat, unusableStore } from "./read-store.js";
import { blameScratch } from "./scratch.js";
import { holdSignals } from "./signals.js";

/** The files that hold a store's keys and certificates. Keys come first, as they must land. */
export function contentFiles(storeDir: string): StoreFile[] {
  const names =
    storeFormat(storeDir) === "nss"
      ? NSS_DATABASES
      : fs.readdirSync(storeDir).filter(isPemStoreFile).sort().reverse();
  return names.map((name) => {
    const { mode, uid, gid } = fs.statSync(join(storeDir, name));
    const owner = process.getuid?.() === 0 ? { uid, gid } : undefined;
    return { name, data: fs.readFileSync(join(storeDir, name)), mode: mode & 0o777, owner };
  });
}

function isAmong(files: readonly StoreFile[], { name, data }: StoreFile): boolean {
  return files.some(
    (file) => file.name === name && Buffer.from(data).equals(Buffer.from(file.data)),
  );
}

function checkUndisturbed(storeDir: string, before: readonly StoreFile[]): void {
  // SQLite would play a leftover journal back into the new database.
  const unfinished = unfinishedWrite(storeDir);
  if (unfinished !== undefined) throw unusableStore(storeDir, unfinished);
  if (contentFiles(storeDir).every((file) => isAmong(before, file))) return;
  throw unusableStore(storeDir, "another command is changing it. Try again.");
}

/** Works on the copy, and returns further files to write to the store along with it. */
type Change = (draftDir: string) => Promise<readonly StoreFile[]>;

export function changeStore(storeDir: string, change: Change): Promise<void> {
  const release = holdSignals();
  return changeInDraft(storeDir, change).finally(release);
}

function inScratch<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw blameScratch(error);
  }
}

async function changeInDraft(storeDir: string, change: Change): Promise<void> {
  const before = contentFiles(storeDir);
  const draftDir = inScratch(() => fs.mkdtempSync(join(tmpdir(), "castvote-draft-")));
  try {
    for (const { name, data } of before)
      inScratch(() => fs.writeFileSync(join(draftDir, name), data));
    const outputs = await change(draftDir).catch((cause: unknown) => {
      throw new Error(errorMessage(blameScratch(cause)).split(draftDir).join(storeDir), { cause });
    });
    const after = contentFiles(draftDir);
    const changed = after
      .filter((file) => !isAmong(before, file))
      .map((file) => ({
        ...(before.find(({ name }) => name === file.name) ?? file),
        data: file.data,
      }));
    checkUndisturbed(storeDir, before);
    writeFiles(storeDir, [...changed, ...outputs]);
    const removed = before.filter(({ name }) => !after.some((file) => file.name === name));
    for (const { name } of removed) fs.rmSync(join(storeDir, name));
    if (removed.length > 0) syncFolder(storeDir);
  } finally {
    fs.rmSync(draftDir, { recursive: true, force: true });
  }
}
