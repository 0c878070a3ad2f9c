import type { KeyObject, X509Certificate } from "node:crypto";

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
}

/** Everything in a store, whatever its format. Certificates are in the order they were added. */
export interface StoreContents {
  readonly certificates: readonly NamedCertificate[];
  readonly keys: readonly KeyObject[];
}

/** A certificate with its private key. */
export interface Identity {
  readonly certificate: X509Certificate;
  readonly key: KeyObject;
}

export interface NamedIdentity extends Identity, NamedCertificate {}

export function certificatesNamed(contents: StoreContents, nickname: string): X509Certificate[] {
  return contents.certificates
    .filter((entry) => entry.nickname === nickname)
    .map((entry) => entry.certificate);
}

export function authoritiesFor(contents: StoreContents, peer: Peer): X509Certificate[] {
  return contents.certificates
    .filter(({ nickname, certifies }) => nickname === CA_NICKNAME || certifies?.includes(peer))
    .map((entry) => entry.certificate);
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
    .sort((a, b) => startMs(a) - startMs(b));
  return unexpired.findLast((identity) => startMs(identity) <= nowMs) ?? unexpired.at(-1);
}

export function privateKeyPem(key: KeyObject): string {
  return key.export({ type: "pkcs8", format: "pem" }).toString();
}
