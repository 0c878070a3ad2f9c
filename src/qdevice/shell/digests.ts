/** What the core needs of cryptography, as plain values. */
import { createHash, type X509Certificate } from "node:crypto";
import type { DeviceConfig } from "../../corosync-conf/rules/device-config.js";
import type { CertificateFacts } from "../core/link/tls-errors.js";
import { sharedSettingsOf } from "../core/reload.js";

/** Is the same on two nodes if they agree in the shared settings. */
export function fingerprintOf(config: DeviceConfig): string {
  return createHash("sha256").update(sharedSettingsOf(config)).digest("hex").slice(0, 32);
}

export function factsOf(certificate: X509Certificate): CertificateFacts {
  const { subject, issuer, validFrom, validTo, fingerprint256 } = certificate;
  return {
    subject,
    issuer,
    commonName: String(certificate.toLegacyObject().subject?.CN),
    validFrom,
    validTo,
    startMs: Date.parse(validFrom),
    endMs: Date.parse(validTo),
    fingerprint256,
  };
}

/**
 * A peer's certificate, and its issuer's if that really signed it. OpenSSL completes a chain from
 * this node's store by name, and every store's CA has the same.
 */
export function factsOfChain([leaf, issuer]: readonly X509Certificate[]): CertificateFacts[] {
  if (leaf === undefined) return [];
  return (issuer && leaf.verify(issuer.publicKey) ? [leaf, issuer] : [leaf]).map(factsOf);
}
