import { createHash, createHmac } from "node:crypto";
import { type Asn1, at, integerOf, oidOf, parseAsn1 } from "../asn1.js";
import { decipher, decryptPbes2, PBES2, UnknownSchemeError } from "../pbes2.js";

/** The scheme of older NSS releases, still found in stores that they made. */
const SHA1_TRIPLE_DES = "1.2.840.113549.1.12.5.1.3";

/** Decrypts one value of key4.db, whose password is empty. */
export function decryptValue(storeSalt: Buffer, encrypted: Buffer): Buffer {
  const secret = createHash("sha1").update(storeSalt).digest();
  const value = parseAsn1(encrypted);
  const [scheme, parameters, data] = [at(value, 0, 0), at(value, 0, 1), at(value, 1).bytes];
  if (oidOf(scheme) === PBES2) return decryptPbes2(parameters, secret, data);
  if (oidOf(scheme) === SHA1_TRIPLE_DES && integerOf(at(parameters, 1)) === 1) {
    return decryptTripleDes(parameters, secret, data);
  }
  throw new UnknownSchemeError(scheme);
}

function decryptTripleDes(parameters: Asn1, secret: Buffer, data: Buffer): Buffer {
  const salt = at(parameters, 0).bytes;
  const seed = createHash("sha1").update(secret).update(salt).digest();
  const hmac = (...parts: Buffer[]): Buffer =>
    createHmac("sha1", seed).update(Buffer.concat(parts)).digest();
  const paddedSalt = Buffer.concat([salt], Math.max(salt.length, seed.length));
  const bits = Buffer.concat([hmac(paddedSalt, salt), hmac(hmac(paddedSalt), salt)]);
  return decipher("des-ede3-cbc", bits.subarray(0, 24), bits.subarray(-8), data);
}
