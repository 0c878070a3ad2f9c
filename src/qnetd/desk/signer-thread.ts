/** The thread behind signer.ts. A throw ends it, and reaches the daemon as that job's failure. */
import { type KeyObject, X509Certificate } from "node:crypto";
import { parentPort } from "node:worker_threads";
import { type CertificateRequest, issueCertificate } from "../../pki/certificates.js";

export interface SigningJob {
  /** The CA's certificate, as DER. */
  readonly authority: Uint8Array;
  readonly key: KeyObject;
  readonly request: CertificateRequest;
  readonly renews: boolean;
}

parentPort?.on("message", ({ authority, key, request, renews }: SigningJob) => {
  const ca = { certificate: new X509Certificate(authority), key };
  parentPort?.postMessage(issueCertificate(ca, request, renews).raw);
});
