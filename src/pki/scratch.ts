import { tmpdir } from "node:os";
import { join } from "node:path";
import { FileError, fileTroubleText, isFileError } from "../runtime/file-error.js";

/** Work in a temporary folder fails for that folder's disk, which need not be the store's. */
export function blameScratch(error: unknown): unknown {
  const isWorded = error instanceof FileError && error.path.startsWith(join(tmpdir(), "castvote-"));
  const cause = isWorded ? error.cause : error;
  if (!isFileError(cause)) return error;
  return new Error(
    `Can't write to the temporary folder ${tmpdir()}: ${fileTroubleText(cause, tmpdir(), "write")} ` +
      "Or name another in TMPDIR.",
    { cause },
  );
}
