// The rows of key4.db. A column is named after its PKCS #11 attribute's number.

import { createECDH, type JsonWebKey } from "node:crypto";
import { oidOf, parseAsn1 } from "../asn1.js";
import { damaged, Flaw } from "../flaw.js";
import { UnknownSchemeError } from "../pbes2.js";
import { decryptValue } from "./decrypt.js";
import { numberIn, type Row } from "./table.js";

const [CLASS, VALUE, KEY_TYPE, EC_PARAMETERS] = ["a0", "a11", "a100", "a180"];
const PRIVATE_KEY = 0x3;
const [RSA, EC] = [0x0, 0x3];
const RSA_CLEAR = { n: "a120", e: "a122" };
const RSA_ENCRYPTED = { d: "a123", p: "a124", q: "a125", dp: "a126", dq: "a127", qi: "a128" };

/** The curves that TLS signs with. */
const CURVES: Readonly<Record<string, { crv: string; name: string }>> = {
  "1.2.840.10045.3.1.7": { crv: "P-256", name: "prime256v1" },
  "1.3.132.0.34": { crv: "P-384", name: "secp384r1" },
  "1.3.132.0.35": { crv: "P-521", name: "secp521r1" },
};

function jwkFields(fields: Record<string, Buffer>): JsonWebKey {
  return Object.fromEntries(
    Object.entries(fields).map(([field, bytes]) => [field, bytes.toString("base64url")]),
  );
}

function rsaKey(row: Row, salt: Buffer): JsonWebKey {
  const fields: Record<string, Buffer> = {};
  for (const [field, column] of Object.entries(RSA_CLEAR)) fields[field] = row(column);
  for (const [field, column] of Object.entries(RSA_ENCRYPTED)) {
    fields[field] = decryptValue(salt, row(column));
  }
  return { kty: "RSA", ...jwkFields(fields) };
}

function ecKey(row: Row, salt: Buffer): JsonWebKey | undefined {
  const curve = CURVES[oidOf(parseAsn1(row(EC_PARAMETERS)))];
  if (curve === undefined) return undefined;
  const d = decryptValue(salt, row(VALUE));
  const pair = createECDH(curve.name);
  pair.setPrivateKey(d);
  const point = pair.getPublicKey().subarray(1);
  const [x, y] = [point.subarray(0, point.length / 2), point.subarray(point.length / 2)];
  return { kty: "EC", crv: curve.crv, ...jwkFields({ d, x, y }) };
}

function keyOf(row: Row, salt: Buffer): JsonWebKey | undefined {
  const type = numberIn(row, KEY_TYPE);
  if (type === RSA) return rsaKey(row, salt);
  return type === EC ? ecKey(row, salt) : undefined;
}

function hasEmptyPassword(salt: Buffer, check: Buffer): boolean {
  try {
    return decryptValue(salt, check).toString() === "password-check";
  } catch (error) {
    if (error instanceof UnknownSchemeError) throw error;
    return false;
  }
}

/** Keys of other types than RSA and EC are left out. */
export function keysIn(
  rows: readonly Row[],
  readMetaData: () => Row[],
  storeDir: string,
): JsonWebKey[] {
  const keys = rows.filter((row) => numberIn(row, CLASS) === PRIVATE_KEY);
  if (keys.length === 0) return [];
  const password = readMetaData().find((row) => row("id").toString() === "password");
  if (password === undefined) throw damaged("key4.db", new Flaw("it has no password entry"));
  const salt = password("item1");
  const command = `certutil -W -d sql:${storeDir}`;
  try {
    if (hasEmptyPassword(salt, password("item2"))) {
      return keys.map((row) => keyOf(row, salt)).filter((key) => key !== undefined);
    }
  } catch (error) {
    if (!(error instanceof UnknownSchemeError))
      throw damaged("key4.db", new Flaw("a key in it cannot be decoded"));
    throw new Error(
      `key4.db cannot be opened: ${error.message}. Encrypt it anew with "${command}", ` +
        "leaving the new password empty.",
      { cause: error },
    );
  }
  throw new Error(
    `key4.db has a password. Remove it with "${command}", leaving the new password empty.`,
  );
}
