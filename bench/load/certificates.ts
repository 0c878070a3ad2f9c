import { createPublicKey } from "node:crypto";
import { writeFileSync } from "node:fs";
import { generateKey, issueCertificate } from "../../src/pki/certificates.js";
import { CA_NICKNAME, privateKeyPem } from "../../src/pki/contents.js";
import { requireIdentity } from "../../src/pki/load.js";
import { readStore } from "../../src/pki/read-store.js";

export interface FleetCertificates {
  /** Shared, since thousands of keys take minutes to make and a server cannot tell. */
  readonly key: string;
  readonly ca: string;
  readonly certificates: readonly string[];
}

export function clusterName(index: number): string {
  return `site-${index}`;
}

/** Has the store's CA sign one certificate for each of `count` clusters, as joining would. */
export async function writeCertificates(
  storeDir: string,
  count: number,
  file: string,
): Promise<void> {
  const contents = await readStore(storeDir);
  if (!contents) throw new Error(`There is no store in ${storeDir}.`);
  const ca = requireIdentity(storeDir, contents, CA_NICKNAME);
  const key = await generateKey();
  const publicKey = createPublicKey(key);
  const certificates = Array.from({ length: count }, (_, index) =>
    issueCertificate(ca, { commonName: clusterName(index), publicKey }, true).toString(),
  );
  const fleet: FleetCertificates = {
    key: privateKeyPem(key),
    ca: ca.certificate.toString(),
    certificates,
  };
  writeFileSync(file, JSON.stringify(fleet));
}
