import { statSync } from "node:fs";
import { stat } from "node:fs/promises";
import { join } from "node:path";
import { errorCode } from "../pure/errors.js";
import { explainError } from "../runtime/file-error.js";
import type { StoreContents, StoreFormat } from "./contents.js";
import { readNssStore } from "./nss/read.js";
import { PEM_CA_FILE, readPemStore } from "./pem-store.js";

/** The file that marks each format, by precedence. "dbm" is NSS's old one, to be converted. */
const MARKS = [
  ["cert9.db", "nss"],
  ["cert8.db", "dbm"],
  [PEM_CA_FILE, "pem"],
] as const;

type FoundFormat = StoreFormat | "dbm" | undefined;

/** The kind of store in a folder, if any. */
export function storeFormat(storeDir: string): FoundFormat {
  return MARKS.find(([name]) => statSync(join(storeDir, name), { throwIfNoEntry: false }))?.[1];
}

/** The same for a running daemon, which a slow disk must not hold up. */
async function findFormat(storeDir: string): Promise<FoundFormat> {
  for (const [name, format] of MARKS) {
    try {
      await stat(join(storeDir, name));
      return format;
    } catch (error) {
      if (errorCode(error) !== "ENOENT") throw error;
    }
  }
  return undefined;
}

export function unusableStore(storeDir: string, causeAndRemedy: string, cause?: unknown): Error {
  return new Error(`Can't use the certificate store ${storeDir}: ${causeAndRemedy}`, { cause });
}

/** Everything in the store, or undefined when the folder holds none. */
export async function readStore(storeDir: string): Promise<StoreContents | undefined> {
  try {
    switch (await findFormat(storeDir)) {
      case undefined:
        return undefined;
      case "nss":
        return await readNssStore(storeDir);
      case "pem":
        return await readPemStore(storeDir);
      case "dbm":
        throw new Error(
          "it is in NSS's old cert8.db format. Convert it with " +
            `"echo > pwdfile.txt && certutil -N -d sql:. -f pwdfile.txt -@ pwdfile.txt" ` +
            "in that folder, then let the daemon's user read cert9.db and key4.db.",
        );
    }
  } catch (error) {
    throw unusableStore(storeDir, explainError(error).replace(/^Can't/, "can't"), error);
  }
}
