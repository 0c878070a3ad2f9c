import { readFileSync } from "node:fs";
import { join } from "node:path";
import { errorCode } from "../../pure/errors.js";

/** Keys come first, as they must land. */
export const NSS_DATABASES = ["key4.db", "cert9.db"] as const;

/** SQLite leaves a journal's first byte zero until it starts to overwrite the database. */
function isHalfWritten(database: string): boolean {
  try {
    return Boolean(readFileSync(`${database}-journal`)[0]);
  } catch (error) {
    if (errorCode(error) === "ENOENT") return false;
    throw error;
  }
}

/** The cause and remedy, if a write is under way or was cut short. NSS refuses to read then, too. */
export function unfinishedWrite(storeDir: string): string | undefined {
  if (!NSS_DATABASES.some((name) => isHalfWritten(join(storeDir, name)))) return undefined;
  // Only with -X does certutil open the files for writing, which undoing the change needs.
  return (
    "another command is changing it, or was cut short. " +
    `Run "certutil -K -X -d sql:${storeDir}" as root, then try again.`
  );
}
