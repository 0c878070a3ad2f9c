/** Certificates with any dates. A clock that is wrong looks just like dates that are. */
import { createPublicKey, type KeyObject, X509Certificate } from "node:crypto";
import forge from "node-forge";
import { createAuthority, issueCertificate } from "../../src/pki/certificates.js";
import { type Identity, privateKeyPem } from "../../src/pki/contents.js";

/** Start and end, in hours from now. */
export type Dates = readonly [number, number];
const YEAR_HOURS = 365 * 24;

export const VALID: Dates = [-YEAR_HOURS, YEAR_HOURS];
export const IN_23_HOURS: Dates = [23, YEAR_HOURS];
export const IN_25_HOURS: Dates = [25, YEAR_HOURS];
export const IN_3_YEARS: Dates = [3 * YEAR_HOURS, 9 * YEAR_HOURS];
export const EXPIRED: Dates = [-YEAR_HOURS, -0.1];

export interface Changes {
  dates?: Dates;
  digest?: "sha1" | "sha256";
  extensions?: object[];
}

function resigned(certificate: X509Certificate, key: KeyObject, changes: Changes) {
  const { dates = VALID, digest = "sha256", extensions } = changes;
  const draft = forge.pki.certificateFromPem(certificate.toString());
  draft.validity.notBefore = new Date(Date.now() + dates[0] * 3_600_000);
  draft.validity.notAfter = new Date(Date.now() + dates[1] * 3_600_000);
  if (extensions) draft.setExtensions(extensions);
  draft.sign(forge.pki.privateKeyFromPem(privateKeyPem(key)), forge.md[digest].create());
  return new X509Certificate(forge.pki.certificateToPem(draft));
}

export function datedAuthority(key: KeyObject, changes: Changes = {}): Identity {
  return { certificate: resigned(createAuthority(key).certificate, key, changes), key };
}

export function dated(ca: Identity, commonName: string, key: KeyObject, changes: Changes = {}) {
  const issued = issueCertificate(ca, { commonName, publicKey: createPublicKey(key) });
  return { certificate: resigned(issued, ca.key, changes), key };
}
