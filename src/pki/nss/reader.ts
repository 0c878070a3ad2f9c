// A program of its own: prints the NSS database in the folder it is given as JSON, and exits, so
// that SQLite's memory never stays in a daemon. It takes no lock and writes nothing.

import type { JsonWebKey } from "node:crypto";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import type { SqlJsStatic, SqlValue } from "sql.js";
import { errorCode, errorMessage } from "../../runtime/errors.js";
import type { Peer } from "../contents.js";
import { UnknownSchemeError } from "../pbes2.js";
import { decryptValue } from "./decrypt.js";

interface StoredCertificate {
  nickname: string;
  base64: string;
  certifies: Peer[];
}

export type ReaderReply =
  { certificates: StoredCertificate[]; keys: JsonWebKey[] } | { failure: string; code: unknown };

// Columns are PKCS #11 attribute numbers: a0 class, a3 label, a11 value, a100 key type.
// Trust is a row of its own, tied to its certificate by a81 issuer and a82 serial number.
const CERTIFICATES =
  "SELECT a3, a11, hex(a81) || hex(a82) FROM nssPublic WHERE a0 = x'00000001' ORDER BY rowid";
const TRUSTED_CA = "x'ce534352'";
const TRUST = `SELECT hex(a81) || hex(a82), ace536358 = ${TRUSTED_CA}, ace536359 = ${TRUSTED_CA}
  FROM nssPublic WHERE a0 = x'ce534353'`;
const RSA_KEYS = `SELECT a120, a122, a123, a124, a125, a126, a127, a128 FROM nssPrivate
  WHERE a0 = x'00000003' AND a100 = x'00000000'`;
const PASSWORD_CHECK = "SELECT item1, item2 FROM metaData WHERE id = 'password'";
const CLEAR_KEY_FIELDS = ["n", "e"];
const KEY_FIELDS = [...CLEAR_KEY_FIELDS, "d", "p", "q", "dp", "dq", "qi"];

function bytesOf(value: SqlValue | undefined): Buffer {
  return value instanceof Uint8Array ? Buffer.from(value) : Buffer.from(String(value ?? ""));
}

function damaged(name: string, cause: unknown): Error {
  return new Error(`${name} is damaged (${errorMessage(cause)}). Restore it from a backup.`);
}

function query(sqlite: SqlJsStatic, storeDir: string, name: string, sql: string): SqlValue[][] {
  const data = readFileSync(join(storeDir, name));
  try {
    return new sqlite.Database(data).exec(sql)[0]?.values ?? [];
  } catch (error) {
    throw damaged(name, error);
  }
}

function hasEmptyPassword(salt: Buffer, check: Buffer): boolean {
  try {
    return decryptValue(salt, check).toString() === "password-check";
  } catch (error) {
    if (error instanceof UnknownSchemeError) throw error;
    return false;
  }
}

function readKeys(sqlite: SqlJsStatic, storeDir: string): JsonWebKey[] {
  const rows = query(sqlite, storeDir, "key4.db", RSA_KEYS);
  if (rows.length === 0) return [];
  const [password] = query(sqlite, storeDir, "key4.db", PASSWORD_CHECK);
  const salt = bytesOf(password?.[0]);
  const command = `certutil -W -d sql:${storeDir}`;
  try {
    if (hasEmptyPassword(salt, bytesOf(password?.[1]))) return rows.map((row) => keyOf(row, salt));
  } catch (error) {
    if (!(error instanceof UnknownSchemeError)) throw damaged("key4.db", error);
    throw new Error(
      `key4.db uses an ${error.message}. Encrypt it anew with "${command}", ` +
        "leaving the new password empty.",
      { cause: error },
    );
  }
  throw new Error(
    `key4.db has a password. Remove it with "${command}", leaving the new password empty.`,
  );
}

function keyOf(row: SqlValue[], salt: Buffer): JsonWebKey {
  const key: JsonWebKey = { kty: "RSA" };
  KEY_FIELDS.forEach((field, column) => {
    const stored = bytesOf(row[column]);
    const clear = CLEAR_KEY_FIELDS.includes(field) ? stored : decryptValue(salt, stored);
    key[field] = clear.toString("base64url");
  });
  return key;
}

function readCertificates(sqlite: SqlJsStatic, storeDir: string): StoredCertificate[] {
  const trust = query(sqlite, storeDir, "cert9.db", TRUST);
  return query(sqlite, storeDir, "cert9.db", CERTIFICATES).map(([label, der, id]) => {
    const [, server, client] = trust.find(([trustedId]) => trustedId === id) ?? [];
    return {
      nickname: bytesOf(label).toString().replace(/\0$/, ""),
      base64: bytesOf(der).toString("base64"),
      certifies: (["server", "client"] as const).filter((peer) => ({ server, client })[peer] === 1),
    };
  });
}

async function read(storeDir: string): Promise<ReaderReply> {
  try {
    // An import would first scan the whole of sql.js for its exports.
    const startSqlite = createRequire(import.meta.url)("sql.js") as () => Promise<SqlJsStatic>;
    const sqlite = await startSqlite();
    const certificates = readCertificates(sqlite, storeDir);
    return { certificates, keys: readKeys(sqlite, storeDir) };
  } catch (error) {
    return { failure: errorMessage(error), code: errorCode(error) };
  }
}

// Compiling and optimising the whole of SQLite takes far longer than the few queries do.
setFlagsFromString("--liftoff-only");
setFlagsFromString("--wasm-lazy-compilation");
process.stdout.write(JSON.stringify(await read(process.argv[2] ?? ".")));
