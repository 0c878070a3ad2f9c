/**
 * Checks a peer's chain for everything but its dates. OpenSSL reports only the last fault that it
 * met, and looks at dates last, so "expired" says nothing about who signed a certificate.
 * This runs only then, and is nowhere more lenient than OpenSSL.
 */
import type { X509Certificate } from "node:crypto";
import { type Asn1, at, integerOf, oidOf, parseAsn1 } from "./asn1.js";
import { isSignedBy, type Peer } from "./contents.js";

export const CHAIN_LENGTH_MAX = 8;
const RSA_BITS_MIN = 2048;
const CURVES = ["prime256v1", "secp384r1", "secp521r1"];
/** RSA and ECDSA with SHA-2. */
const STRONG_SIGNATURE = /^1\.2\.840\.(113549\.1\.1\.1[1-4]|10045\.4\.3\.[1-4])$/;

const EXTENSIONS_TAG = 0xa3;
const INTEGER_TAG = 0x02;
const KEY_USAGE = "2.5.29.15";
const ALTERNATIVE_NAME = "2.5.29.17";
const BASIC_CONSTRAINTS = "2.5.29.19";
const EXTENDED_KEY_USAGE = "2.5.29.37";
const NETSCAPE_TYPE = "2.16.840.1.113730.1.1";
const UNDERSTOOD = [
  KEY_USAGE,
  ALTERNATIVE_NAME,
  BASIC_CONSTRAINTS,
  EXTENDED_KEY_USAGE,
  NETSCAPE_TYPE,
];
/** OpenSSL acts on these even where they are not critical: limits on names and addresses, and proxies. */
const RESTRICTING = /^(2\.5\.29\.30|1\.3\.6\.1\.5\.5\.7\.1\.(7|8|14))$/;

/** What each of the three extensions on usage must allow, if it is there. */
const PURPOSES = {
  server: { extended: "1.3.6.1.5.5.7.3.1", keyUsageBits: 0xa8, netscapeBits: 0x40 },
  client: { extended: "1.3.6.1.5.5.7.3.2", keyUsageBits: 0x88, netscapeBits: 0x80 },
} as const;

/** Has OpenSSL's code for the same fault, so that one explanation serves both. */
export class ChainError extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

function extensionsOf(certificate: X509Certificate): Map<string, Asn1> {
  const field = at(parseAsn1(certificate.raw), 0).children.find((it) => it.tag === EXTENSIONS_TAG);
  const understood = new Map<string, Asn1>();
  for (const extension of field ? at(field, 0).children : []) {
    const oid = oidOf(at(extension, 0));
    const isCritical = extension.children.length > 2 && at(extension, 1).bytes[0] !== 0;
    if (UNDERSTOOD.includes(oid) && !understood.has(oid)) {
      understood.set(oid, parseAsn1(at(extension, extension.children.length - 1).bytes));
    } else if (isCritical || understood.has(oid) || RESTRICTING.test(oid)) {
      throw new ChainError("CERT_REJECTED", `outside its dates, and has the extension ${oid}`);
    }
  }
  return understood;
}

/** `depth` is 0 for the peer's own certificate, 1 for its issuer, and so on. */
function checkUsage(certificate: X509Certificate, depth: number, peer: Peer): void {
  const extensions = extensionsOf(certificate);
  const { extended, keyUsageBits, netscapeBits } = PURPOSES[peer];
  // A bit string's first byte counts its unused bits.
  const allows = (oid: string, bits: number): boolean =>
    depth > 0 || !extensions.has(oid) || ((extensions.get(oid)?.bytes[1] ?? 0) & bits) !== 0;
  const purposes = extensions.get(EXTENDED_KEY_USAGE)?.children.map(oidOf) ?? [extended];
  const isMeant = allows(KEY_USAGE, keyUsageBits) && allows(NETSCAPE_TYPE, netscapeBits);
  if (!isMeant || !purposes.includes(extended)) {
    throw new ChainError("INVALID_PURPOSE", "unsuitable certificate purpose");
  }
  if (depth === 0) return;
  const below = extensions.get(BASIC_CONSTRAINTS)?.children.find(({ tag }) => tag === INTEGER_TAG);
  if (!certificate.ca || (below && integerOf(below) < depth - 1)) {
    throw new ChainError("INVALID_CA", "signed by a certificate that may not do so");
  }
}

function checkStrength(certificate: X509Certificate, isAnchor: boolean): void {
  const { modulusLength = 0, namedCurve = "" } = certificate.publicKey.asymmetricKeyDetails ?? {};
  if (modulusLength < RSA_BITS_MIN && !CURVES.includes(namedCurve)) {
    throw new ChainError("CERT_REJECTED", "key too weak");
  }
  if (!isAnchor && !STRONG_SIGNATURE.test(oidOf(at(parseAsn1(certificate.raw), 1, 0)))) {
    throw new ChainError("CERT_REJECTED", "signature digest algorithm too weak");
  }
}

/**
 * The chain from the peer's certificate, the first of `sent`, up through the store's `authorities`,
 * of which earlier ones are preferred. Throws unless it is sound.
 */
export function soundChain(
  sent: readonly X509Certificate[],
  authorities: readonly X509Certificate[],
  peer: Peer,
): X509Certificate[] {
  const chain = sent.slice(0, 1);
  let isAnchored = false;
  for (const certificate of chain) {
    if (isAnchored && certificate.checkIssued(certificate)) break;
    const trusted = authorities.find((ca) => !chain.includes(ca) && isSignedBy(certificate, ca));
    if (trusted) {
      isAnchored = true;
      chain.push(trusted);
    } else if (!isAnchored) {
      const next = sent[chain.length];
      if (next && isSignedBy(certificate, next)) chain.push(next);
    }
  }
  if (!isAnchored) {
    throw new ChainError("UNABLE_TO_VERIFY_LEAF_SIGNATURE", "no trusted CA signed it");
  }
  for (const [depth, certificate] of chain.entries()) {
    checkUsage(certificate, depth, peer);
    checkStrength(certificate, depth === chain.length - 1);
  }
  return chain;
}
