// A program of its own: prints the NSS database in the folder it is given as JSON, and exits, so
// that SQLite's memory never stays in a daemon. It takes no lock and writes nothing.

import type { JsonWebKey } from "node:crypto";
import { createRequire } from "node:module";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import type { SqlJsStatic } from "sql.js";
import { explainError } from "../../runtime/file-error.js";
import { Damage } from "../flaw.js";
import { unfinishedWrite } from "./journal.js";
import { keysIn } from "./private-keys.js";
import { certificatesIn, hasRevocationListIn, type StoredCertificate } from "./public-objects.js";
import { readTable, type Row } from "./table.js";

export type ReaderReply =
  | { certificates: StoredCertificate[]; keys: JsonWebKey[]; hasRevocationList: boolean }
  | { failure: string; isDamage: boolean };

async function read(storeDir: string): Promise<ReaderReply> {
  try {
    // An import would first scan the whole of sql.js for its exports.
    const startSqlite = createRequire(import.meta.url)("sql.js") as () => Promise<SqlJsStatic>;
    const sqlite = await startSqlite();
    const unfinished = unfinishedWrite(storeDir);
    if (unfinished !== undefined) throw new Error(unfinished);
    const rowsOf = (file: string, table: string): Row[] =>
      readTable(sqlite, join(storeDir, file), table);
    const objects = rowsOf("cert9.db", "nssPublic");
    return {
      certificates: certificatesIn(objects),
      keys: keysIn(rowsOf("key4.db", "nssPrivate"), () => rowsOf("key4.db", "metaData"), storeDir),
      hasRevocationList: hasRevocationListIn(objects),
    };
  } catch (error) {
    return { failure: explainError(error), isDamage: error instanceof Damage };
  }
}

// Compiling and optimising the whole of SQLite takes far longer than the few queries do.
setFlagsFromString("--liftoff-only");
setFlagsFromString("--wasm-lazy-compilation");
process.stdout.write(JSON.stringify(await read(process.argv[2] ?? ".")));
