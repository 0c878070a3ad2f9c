// Reads PKCS #12 with native hashing: node-forge takes ten seconds over the 600,000 rounds of a
// bundle from pk12util.

import {
  createHash,
  createHmac,
  createPrivateKey,
  type KeyObject,
  X509Certificate,
} from "node:crypto";
import forge from "node-forge";
import { type Asn1, at, oidOf, parseAsn1 } from "./asn1.js";
import {
  decipher,
  decryptPbes2,
  lookUpScheme,
  PBES2,
  roundsOf,
  UnknownSchemeError,
} from "./pbes2.js";
import { Flaw } from "./flaw.js";

export interface Bundle {
  readonly certificates: X509Certificate[];
  readonly keys: KeyObject[];
}

interface Digest {
  readonly name: string;
  readonly blockBytes: number;
}

const ENCRYPTED_DATA = "1.2.840.113549.1.7.6";
const SHROUDED_KEY_BAG = "1.2.840.113549.1.12.10.1.2";
const CERTIFICATE_BAG = "1.2.840.113549.1.12.10.1.3";
const SHA1_TRIPLE_DES = "1.2.840.113549.1.12.1.3";
const SHA1_RC2_40 = "1.2.840.113549.1.12.1.6";

const SHA1: Digest = { name: "sha1", blockBytes: 64 };
const MAC_DIGESTS: Readonly<Record<string, Digest>> = {
  "1.3.14.3.2.26": SHA1,
  "2.16.840.1.101.3.4.2.1": { name: "sha256", blockBytes: 64 },
  "2.16.840.1.101.3.4.2.2": { name: "sha384", blockBytes: 128 },
  "2.16.840.1.101.3.4.2.3": { name: "sha512", blockBytes: 128 },
};
const PURPOSE = { key: 1, iv: 2, mac: 3 } as const;

/** RFC 7292, appendix B, for the empty password. Gives `blocks` digests' worth of bytes. */
function derive(digest: Digest, purpose: number, salt: Buffer, rounds: number, blocks = 1): Buffer {
  const { name, blockBytes } = digest;
  const saltBytes = Math.ceil(salt.length / blockBytes) * blockBytes;
  const input = Buffer.concat([Buffer.alloc(saltBytes, salt), Buffer.alloc(blockBytes)]);
  const output: Buffer[] = [];
  while (output.length < blocks) {
    let hash: Buffer = Buffer.concat([Buffer.alloc(blockBytes, purpose), input]);
    for (let round = 0; round < rounds; round++) hash = createHash(name).update(hash).digest();
    output.push(hash);
    // Each block of the input grows by the repeated hash plus one.
    const addend = Buffer.alloc(blockBytes, hash);
    for (let start = 0; start < input.length; start += blockBytes) {
      for (let index = blockBytes - 1, carry = 1; index >= 0; index--, carry >>= 8) {
        carry += input.readUInt8(start + index) + addend.readUInt8(index);
        input.writeUInt8(carry & 0xff, start + index);
      }
    }
  }
  return Buffer.concat(output);
}

function decrypt(algorithm: Asn1, data: Buffer): Buffer {
  const [scheme, parameters] = [oidOf(at(algorithm, 0)), at(algorithm, 1)];
  if (scheme === PBES2) return decryptPbes2(parameters, Buffer.alloc(0), data);
  if (scheme !== SHA1_TRIPLE_DES && scheme !== SHA1_RC2_40) {
    throw new UnknownSchemeError(at(algorithm, 0));
  }
  const [salt, rounds] = [at(parameters, 0).bytes, roundsOf(at(parameters, 1))];
  const iv = derive(SHA1, PURPOSE.iv, salt, rounds).subarray(0, 8);
  if (scheme === SHA1_TRIPLE_DES) {
    const key = derive(SHA1, PURPOSE.key, salt, rounds, 2).subarray(0, 24);
    return decipher("des-ede3-cbc", key, iv, data);
  }
  // Older releases of pk12util wrap certificates in RC2, which node:crypto has dropped.
  const key = derive(SHA1, PURPOSE.key, salt, rounds).subarray(0, 5);
  const rc2 = forge.rc2.createDecryptionCipher(key.toString("binary"), 40);
  rc2.start(iv.toString("binary"));
  rc2.update(forge.util.createBuffer(data.toString("binary")));
  rc2.finish();
  return Buffer.from(rc2.output.getBytes(), "binary");
}

function checkMac(mac: Asn1, content: Buffer): void {
  const digest = lookUpScheme(MAC_DIGESTS, at(mac, 0, 0, 0));
  const rounds = mac.children[2] ? roundsOf(mac.children[2]) : 1;
  const key = derive(digest, PURPOSE.mac, at(mac, 1).bytes, rounds);
  if (
    !createHmac(digest.name, key)
      .update(content)
      .digest()
      .equals(at(mac, 0, 1).bytes)
  ) {
    throw new Flaw("its checksum is wrong, or it has a password, which must be empty");
  }
}

function bagsOf(section: Asn1): readonly Asn1[] {
  if (oidOf(at(section, 0)) !== ENCRYPTED_DATA) return parseAsn1(at(section, 1).bytes).children;
  const encrypted = at(section, 1, 0, 1);
  return parseAsn1(decrypt(at(encrypted, 1), at(encrypted, 2).bytes)).children;
}

export function parsePkcs12(data: Buffer): Bundle {
  const root = parseAsn1(data);
  const content = at(root, 1, 1).bytes;
  if (root.children[2]) checkMac(root.children[2], content);
  const bundle: Bundle = { certificates: [], keys: [] };
  for (const bag of parseAsn1(content).children.flatMap(bagsOf)) {
    const [kind, value] = [oidOf(at(bag, 0)), at(bag, 1, 0)];
    if (kind === CERTIFICATE_BAG) bundle.certificates.push(new X509Certificate(at(value, 1).bytes));
    if (kind === SHROUDED_KEY_BAG) {
      const key = decrypt(at(value, 0), at(value, 1).bytes);
      bundle.keys.push(createPrivateKey({ key, format: "der", type: "pkcs8" }));
    }
  }
  return bundle;
}
