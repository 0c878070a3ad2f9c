import { createDecipheriv, pbkdf2Sync } from "node:crypto";
import { type Asn1, at, integerOf, oidOf } from "./asn1.js";
import { Flaw } from "./flaw.js";

export const PBES2 = "1.2.840.113549.1.5.13";

/** NSS uses 600,000. The limit keeps a damaged count from hanging the program. */
const ROUNDS_MAX = 10_000_000;
const SEQUENCE = 0x30;

const DIGESTS: Readonly<Record<string, string>> = {
  "1.2.840.113549.2.7": "sha1",
  "1.2.840.113549.2.9": "sha256",
  "1.2.840.113549.2.10": "sha384",
  "1.2.840.113549.2.11": "sha512",
};
const CIPHERS: Readonly<Record<string, { name: string; keyBytes: number }>> = {
  "2.16.840.1.101.3.4.1.2": { name: "aes-128-cbc", keyBytes: 16 },
  "2.16.840.1.101.3.4.1.22": { name: "aes-192-cbc", keyBytes: 24 },
  "2.16.840.1.101.3.4.1.42": { name: "aes-256-cbc", keyBytes: 32 },
  "1.2.840.113549.3.7": { name: "des-ede3-cbc", keyBytes: 24 },
};

export class UnknownSchemeError extends Flaw {
  constructor(identifier: Asn1) {
    super(`it has an unknown encryption scheme ${oidOf(identifier)}`);
  }
}

export function lookUpScheme<T>(table: Readonly<Record<string, T>>, identifier: Asn1): T {
  const entry = table[oidOf(identifier)];
  if (entry === undefined) throw new UnknownSchemeError(identifier);
  return entry;
}

export function roundsOf(value: Asn1): number {
  const rounds = integerOf(value);
  if (rounds > ROUNDS_MAX) throw new Flaw(`it asks for over ${ROUNDS_MAX} rounds of hashing`);
  return rounds;
}

export function decipher(name: string, key: Buffer, iv: Buffer, data: Buffer): Buffer {
  const cipher = createDecipheriv(name, key, iv);
  return Buffer.concat([cipher.update(data), cipher.final()]);
}

/** Decrypts by RFC 8018's PBES2, given that scheme's parameters. */
export function decryptPbes2(parameters: Asn1, password: Buffer, data: Buffer): Buffer {
  const derivation = at(parameters, 0, 1);
  const hmac = derivation.children.slice(2).find((field) => field.tag === SEQUENCE);
  const digest = hmac ? lookUpScheme(DIGESTS, at(hmac, 0)) : "sha1";
  const { name, keyBytes } = lookUpScheme(CIPHERS, at(parameters, 1, 0));
  const rounds = roundsOf(at(derivation, 1));
  const key = pbkdf2Sync(password, at(derivation, 0).bytes, rounds, keyBytes, digest);
  const iv = at(parameters, 1, 1).bytes;
  // NSS stores 14 bytes and uses them together with their DER header.
  const wholeIv = iv.length === 14 ? Buffer.concat([Buffer.of(0x04, 0x0e), iv]) : iv;
  return decipher(name, key, wholeIv, data);
}
