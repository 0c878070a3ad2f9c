// Finds the DER values in a file, however it was saved, and tells what each one is.

import { X509Certificate } from "node:crypto";
import { at, parseAsn1 } from "./asn1.js";
import { Flaw } from "./flaw.js";

const PEM_BLOCK = /-----BEGIN[^-]+-----([^-]*)-----END/g;
const [INTEGER, BIT_STRING, OID, UTC_TIME, SEQUENCE] = [0x02, 0x03, 0x06, 0x17, 0x30];

export type Kind =
  | "a certificate"
  | "a certificate request"
  | "a PKCS #7 chain"
  | "a PKCS #12 bundle"
  | "a private key"
  | "a private key under a password"
  | "a public key"
  | "a revocation list";

/** Its PEM blocks, or else the file itself. */
function derValues(data: Buffer): Buffer[] {
  // PEM is ASCII, so dropping every other byte undoes any byte-order mark, UTF-16 or UTF-32.
  const text = data.toString("latin1").replace(/[^!-~]/g, "");
  if (text === "") throw new Flaw(data.includes(0) ? "it holds only zeros" : "it is empty");
  if (text.startsWith("SQLiteformat3")) throw new Flaw("it is an NSS database");
  if (text.includes("Proc-Type:4,ENCRYPTED"))
    throw new Flaw("it is a private key under a password");
  if (!text.includes("-----BEGIN")) {
    if (/BEGIN[A-Z]*(CERTIFICATE|KEY)/.test(text))
      throw new Flaw("its BEGIN line has lost its five plain dashes");
    if (data[0] !== SEQUENCE) throw new Flaw("it is neither PEM nor DER");
    return [data];
  }
  const blocks = [...text.matchAll(PEM_BLOCK)]
    .map(([, body]) => Buffer.from(body ?? "", "base64"))
    // OpenSSL writes a curve's name before its key.
    .filter((der) => der[0] !== OID);
  if (blocks.length === 0) throw new Flaw("its PEM text is cut short or damaged");
  return blocks;
}

function kindOf(der: Buffer): Kind {
  const value = parseAsn1(der);
  const first = at(value, 0);
  if (first.tag === OID) return "a PKCS #7 chain";
  if (first.tag === INTEGER) return first.bytes[0] === 3 ? "a PKCS #12 bundle" : "a private key";
  if (at(first, 0).tag === OID)
    return at(value, 1).tag === BIT_STRING ? "a public key" : "a private key under a password";
  if (first.children.some(({ tag }) => tag === UTC_TIME)) return "a revocation list";
  return first.children.length <= 4 ? "a certificate request" : "a certificate";
}

/** The values of one kind in a file. Throws with what it holds instead. */
export function valuesOf(data: Buffer, kind: Kind): [Buffer, ...Buffer[]] {
  const values = derValues(data);
  const [first, ...others] = values.filter((der) => kindOf(der) === kind);
  if (first !== undefined) return [first, ...others];
  const found = [...new Set(values.map(kindOf))].join(" and ");
  throw new Flaw(`it is ${found}${found.includes(`${kind} under`) ? "" : `, not ${kind}`}`);
}

/** OpenSSL decodes a certificate's key only when it is asked for. */
export function parseCertificate(data: Buffer): X509Certificate {
  const certificate = new X509Certificate(data);
  void certificate.publicKey;
  return certificate;
}
