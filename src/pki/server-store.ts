// The arbitrator's store: what qnetd-certutil does.

import { createPublicKey, type X509Certificate } from "node:crypto";
import { join } from "node:path";
import { sameNameIgnoringCase } from "../protocol/values.js";
import { createAuthority, generateKey, issueCertificate, KEY_BITS } from "./certificates.js";
import { CA_NICKNAME, SERVER_COMMON_NAME, SERVER_NICKNAME, type StoreFormat } from "./contents.js";
import { inheritedOwner, type StoreFile, writeFiles } from "./files.js";
import { checkClusterName, signedFileName } from "./cluster-names.js";
import { readRequest, unusableFile } from "./input.js";
import { requireIdentity } from "./load.js";
import { withSignalsHeld } from "./signals.js";
import {
  createStore,
  GROUP_READ_MODES,
  type InitOptions,
  openStore,
  SHARED_MODES,
  storeExists,
} from "./write-store.js";

export const SERVER_STORE_DIR = "/etc/corosync/qnetd/nssdb";
export const CA_EXPORT_FILE = "qnetd-cacert.crt";

export interface ServerInitOptions extends InitOptions {
  /** True by default; `-G` clears it. */
  readonly groupWritable?: boolean;
}

/** `-i`: makes the CA and the server's certificate. Returns the path of the exported CA. */
export async function initServerStore(
  storeDir: string,
  options: ServerInitOptions = {},
): Promise<string> {
  if (storeExists(storeDir)) {
    throw new Error(
      `Certificate database (${storeDir}) already exists. Delete it to initialize new db`,
    );
  }
  const [caKey, key] = await Promise.all([generateKey(), generateKey()]);
  const ca = createAuthority(caKey);
  const request = { commonName: SERVER_COMMON_NAME, publicKey: createPublicKey(key) };
  const identities = [
    { nickname: CA_NICKNAME, ...ca },
    { nickname: SERVER_NICKNAME, certificate: issueCertificate(ca, request), key },
  ];
  const modes = options.groupWritable === false ? GROUP_READ_MODES : SHARED_MODES;
  const extraFiles = (format: StoreFormat): StoreFile[] => [
    { name: CA_EXPORT_FILE, data: describe(ca.certificate), mode: 0o644 },
    // Where the stock script's own counter stands after its -i.
    ...(format === "nss" ? [{ name: "serial.txt", data: "102\n", mode: modes.file }] : []),
  ];
  const owner = inheritedOwner(storeDir);
  createStore(storeDir, { ca: ca.certificate, identities, modes, owner, extraFiles }, options);
  options.report?.("Creating new CA");
  return join(storeDir, CA_EXPORT_FILE);
}

/** A summary for people, then the PEM that programs read. */
function describe(certificate: X509Certificate): string {
  return [
    "Certificate:",
    `    Subject: "${certificate.subject}"`,
    `    Not Before: ${certificate.validFrom}`,
    `    Not After : ${certificate.validTo}`,
    `    Fingerprint (SHA-256): ${certificate.fingerprint256}`,
    "",
    certificate.toString(),
  ].join("\n");
}

/** `-s`: signs a cluster's request. Returns the path of the certificate. */
export async function signRequest(
  storeDir: string,
  requestFile: string,
  clusterName: string,
): Promise<string> {
  checkClusterName(clusterName);
  const contents = await openStore(storeDir, "qnetd-certutil");
  const request = readRequest(requestFile);
  if (!sameNameIgnoringCase(request.commonName, clusterName)) {
    throw unusableFile(
      requestFile,
      `it is a request for cluster ${JSON.stringify(request.commonName)}, not "${clusterName}". ` +
        `Correct -n, or make a new request with "qdevice-net-certutil -r -n ${clusterName}".`,
    );
  }
  if ((request.publicKey.asymmetricKeyDetails?.modulusLength ?? 0) < KEY_BITS) {
    throw unusableFile(
      requestFile,
      `its key has under ${KEY_BITS} bits. Make a new request with "qdevice-net-certutil -r".`,
    );
  }
  const certificate = issueCertificate(requireIdentity(storeDir, contents, CA_NICKNAME), request);
  const name = signedFileName(clusterName);
  const file = { name, data: certificate.raw, mode: 0o640 };
  withSignalsHeld(() => writeFiles(storeDir, [file], inheritedOwner(storeDir)));
  return join(storeDir, name);
}
