import { createHash, type KeyObject, type X509Certificate } from "node:crypto";
import { issuedMs } from "./dates.js";

export const CA_NICKNAME = "QNet CA";
export const SERVER_NICKNAME = "QNetd Cert";
export const CLUSTER_NICKNAME = "Cluster Cert";

export const CA_COMMON_NAME = "QNet CA";
/** Nodes check this in place of a host name. */
export const SERVER_COMMON_NAME = "Qnetd Server";

export type StoreFormat = "nss" | "pem";

/** The other end of a connection: a node's peer is a server. */
export type Peer = "server" | "client";

export interface NamedCertificate {
  readonly nickname: string;
  readonly certificate: X509Certificate;
  /** Whom it may certify, by NSS's trust flags: C for servers, T for clients. */
  readonly certifies?: readonly Peer[];
  /** For whom NSS's flag p forbids it. */
  readonly distrustedFor?: readonly Peer[];
}

/** Everything in a store, whatever its format. Certificates are in the order they were added. */
export interface StoreContents {
  readonly certificates: readonly NamedCertificate[];
  readonly keys: readonly KeyObject[];
  readonly hasRevocationList?: boolean;
}

/** A certificate with its private key. */
export interface Identity {
  readonly certificate: X509Certificate;
  readonly key: KeyObject;
}

export interface NamedIdentity extends Identity, NamedCertificate {}

/** NSS lets a nickname start with the name of its token, and `certutil -K` prints it so. */
const TOKEN_PREFIX = /^NSS (FIPS 140-2 )?Certificate DB:/;

export function certificatesNamed(contents: StoreContents, nickname: string): X509Certificate[] {
  return contents.certificates
    .filter((entry) => entry.nickname === nickname.replace(TOKEN_PREFIX, ""))
    .map((entry) => entry.certificate);
}

/** The trusted CAs, then the store's intermediate ones below them, which NSS uses without flags. */
export function authoritiesFor(contents: StoreContents, peer: Peer): X509Certificate[] {
  const allowed = contents.certificates.filter((entry) => !entry.distrustedFor?.includes(peer));
  const authorities = new Set(
    allowed
      .filter(({ nickname, certifies }) => nickname === CA_NICKNAME || certifies?.includes(peer))
      .map((entry) => entry.certificate),
  );
  // A set's loop also visits what is added on the way.
  for (const issuer of authorities) {
    for (const { certificate } of allowed) {
      if (certificate.ca && isSignedBy(certificate, issuer)) authorities.add(certificate);
    }
  }
  return [...authorities];
}

export function isSignedBy(certificate: X509Certificate, ca: X509Certificate): boolean {
  return certificate.checkIssued(ca) && certificate.verify(ca.publicKey);
}

/** The certificates that have their key among `keys`. */
export function pairWithKeys(
  certificates: readonly X509Certificate[],
  keys: readonly KeyObject[],
): Identity[] {
  return certificates.flatMap((certificate) => {
    const key = keys.find((candidate) => certificate.checkPrivateKey(candidate));
    return key ? [{ certificate, key }] : [];
  });
}

/**
 * The newest valid identity; of two issued in one second, the later in the list. One that is not
 * valid yet is the last resort, since a board with no clock battery boots in the past.
 */
export function chooseIdentity(
  identities: readonly Identity[],
  nowMs: number,
): Identity | undefined {
  const startMs = (identity: Identity): number => Date.parse(identity.certificate.validFrom);
  const unexpired = identities
    .filter(({ certificate }) => Date.parse(certificate.validTo) >= nowMs)
    .sort((a, b) => issuedMs(a.certificate) - issuedMs(b.certificate));
  return unexpired.findLast((identity) => startMs(identity) <= nowMs) ?? unexpired.at(-1);
}

export function privateKeyPem(key: KeyObject): string {
  return key.export({ type: "pkcs8", format: "pem" }).toString();
}

/** Names a public key, given as DER. A renewed certificate has the same. */
export function keyIdOf(publicKey: Uint8Array): string {
  return createHash("sha256").update(publicKey).digest("base64url");
}

export function publicKeyDer(publicKey: KeyObject): Buffer {
  return publicKey.export({ type: "spki", format: "der" });
}
