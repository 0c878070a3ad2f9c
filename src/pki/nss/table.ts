import { readFileSync } from "node:fs";
import { basename } from "node:path";
import type { SqlJsStatic, SqlValue } from "sql.js";
import { errorMessage } from "../../pure/errors.js";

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

export function damaged(name: string, cause: unknown): Error {
  return new Error(`${name} is damaged (${errorMessage(cause)}). Restore it from a backup.`);
}

/** Every row, in the order they were added. */
export function readTable(sqlite: SqlJsStatic, file: string, table: string): Row[] {
  const data = readFileSync(file);
  try {
    const [result] = new sqlite.Database(data).exec(`SELECT * FROM ${table} ORDER BY rowid`);
    if (result === undefined) return [];
    return result.values.map(
      (values) => (column) => bytesOf(values[result.columns.indexOf(column)]),
    );
  } catch (error) {
    throw damaged(basename(file), error);
  }
}
