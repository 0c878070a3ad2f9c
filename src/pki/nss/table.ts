import { readFileSync } from "node:fs";
import { basename } from "node:path";
import type { SqlJsStatic, SqlValue } from "sql.js";
import { errorCode } from "../../pure/errors.js";
import { fileError } from "../../runtime/file-error.js";
import { Damage, damaged, Flaw } from "../flaw.js";

/** A row's value by column. Empty where it is unset, or this release of NSS has no such column. */
export type Row = (column: string) => Buffer;

/** How NSS stores an attribute of no bytes. */
const EXPLICIT_NULL = Buffer.of(0xa5, 0x00, 0x5a);

function bytesOf(value: SqlValue | undefined): Buffer {
  const bytes = value instanceof Uint8Array ? Buffer.from(value) : Buffer.from(String(value ?? ""));
  return bytes.equals(EXPLICIT_NULL) ? Buffer.alloc(0) : bytes;
}

/** NSS stores numbers as four bytes, big-endian, on every machine. */
export function numberIn(row: Row, column: string): number | undefined {
  const bytes = row(column);
  return bytes.length === 4 ? bytes.readUInt32BE() : undefined;
}

const MAGIC = Buffer.from("SQLite format 3\0");
const HEADER_BYTES = 100;

/** Why SQLite refuses a file, as far as its header tells. */
function flawIn(data: Buffer): Flaw {
  if (data.length === 0) return new Flaw("it is empty");
  if (!MAGIC.subarray(0, data.length).equals(data.subarray(0, MAGIC.length)))
    return new Flaw("it is not an NSS database");
  const isWhole =
    data.length >= HEADER_BYTES && data.length >= data.readUInt16BE(16) * data.readUInt32BE(28);
  return new Flaw(isWhole ? "its tables are broken, or those of another file" : "it is cut short");
}

function readDatabase(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    if (errorCode(error) !== "ENOENT") throw fileError(error, file, "read");
    throw new Damage(`${basename(file)} is missing. Restore it from a backup.`, { cause: error });
  }
}

/** Every row, in the order they were added. */
export function readTable(sqlite: SqlJsStatic, file: string, table: string): Row[] {
  const data = readDatabase(file);
  try {
    const [result] = new sqlite.Database(data).exec(`SELECT * FROM ${table} ORDER BY rowid`);
    if (result === undefined) return [];
    return result.values.map(
      (values) => (column) => bytesOf(values[result.columns.indexOf(column)]),
    );
  } catch {
    throw damaged(basename(file), flawIn(data));
  }
}
