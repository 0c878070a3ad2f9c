// A cluster node's store: what qdevice-net-certutil does.

import type { X509Certificate } from "node:crypto";
import { join } from "node:path";
import { createPkcs12, createRequest } from "./certificates.js";
import {
  CA_NICKNAME,
  certificatesNamed,
  chooseIdentity,
  CLUSTER_NICKNAME,
  type Identity,
  type NamedIdentity,
  pairWithKeys,
  type StoreContents,
} from "./contents.js";
import { writeFiles } from "./files.js";
import { checkClusterName, onlyOne, readBundle, readCertificates, unusableFile } from "./input.js";
import { CA_EXPORT_FILE, signRequest } from "./server-store.js";
import {
  addIdentity,
  addKey,
  createStore,
  type InitOptions,
  openStore,
  SHARED_MODES,
  storeExists,
} from "./write-store.js";

const PROGRAM = "qdevice-net-certutil";
const REQUEST_FILE = "qdevice-net-node.crq";
const BUNDLE_FILE = "qdevice-net-node.p12";

/** `-i`: makes a store that trusts the arbitrator's CA. */
export function initNodeStore(storeDir: string, caFile: string, options: InitOptions = {}): void {
  if (storeExists(storeDir)) {
    throw new Error(`Certificate database already exists. Delete it to continue (${storeDir})`);
  }
  const wanted = `the arbitrator's ${CA_EXPORT_FILE}`;
  const ca = onlyOne(caFile, readCertificates(caFile, wanted), "certificates");
  if (!ca.ca || !isSignedBy(ca, ca)) {
    throw unusableFile(
      caFile,
      `${JSON.stringify(ca.subject)} is not a self-signed CA, or is damaged. Give ${wanted}.`,
    );
  }
  createStore(storeDir, { ca, identities: [], modes: SHARED_MODES }, options);
  options.report?.("Importing CA");
}

/** `-r`: makes a key and a request, keeping the key in use. Returns the path of the request. */
export async function requestCertificate(storeDir: string, clusterName: string): Promise<string> {
  checkClusterName(clusterName);
  await openStore(storeDir, PROGRAM);
  const data = createRequest(clusterName, await addKey(storeDir));
  writeFiles(storeDir, [{ name: REQUEST_FILE, data, mode: 0o640 }]);
  return join(storeDir, REQUEST_FILE);
}

/** `-M`: takes in the signed certificate. Returns the path of the bundle for the other nodes. */
export async function importCertificate(storeDir: string, file: string): Promise<string> {
  const contents = await openStore(storeDir, PROGRAM);
  const certificates = readCertificates(file, 'the cluster-NAME.crt that "qnetd-certutil -s" made');
  const identities = pairWithKeys(certificates, contents.keys);
  if (identities.length === 0) {
    const subjects = certificates.map(({ subject }) => JSON.stringify(subject)).join(", ");
    throw unusableFile(
      file,
      `${storeDir} has no key for the certificate ${subjects}. Run -M with cluster-NAME.crt ` +
        `on the node that made the request; other nodes import ${BUNDLE_FILE} with -m.`,
    );
  }
  const identity = trustedIdentity(storeDir, contents, file, identities);
  const data = createPkcs12(identity, certificatesNamed(contents, CA_NICKNAME));
  await addIdentity(storeDir, identity);
  writeFiles(storeDir, [{ name: BUNDLE_FILE, data, mode: 0o600 }]);
  return join(storeDir, BUNDLE_FILE);
}

/** `-m`: takes in the cluster's certificate and key; of several, the newest valid one. */
export async function importBundle(storeDir: string, file: string): Promise<void> {
  const contents = await openStore(storeDir, PROGRAM);
  const { certificates, keys } = readBundle(file);
  const identities = pairWithKeys(certificates, keys).filter(({ certificate }) => !certificate.ca);
  if (identities.length === 0) {
    throw unusableFile(
      file,
      `it has no cluster certificate with its key. Give the ${BUNDLE_FILE} that -M made.`,
    );
  }
  await addIdentity(storeDir, trustedIdentity(storeDir, contents, file, identities));
}

/**
 * The whole exchange, where both stores are on one machine. Returns the path of the bundle.
 * Several nodes may share the store, or copies of it.
 */
export async function issueNodeStore(
  serverStoreDir: string,
  nodeStoreDir: string,
  clusterName: string,
  options: InitOptions = {},
): Promise<string> {
  checkClusterName(clusterName);
  initNodeStore(nodeStoreDir, join(serverStoreDir, CA_EXPORT_FILE), options);
  const request = await requestCertificate(nodeStoreDir, clusterName);
  return importCertificate(nodeStoreDir, await signRequest(serverStoreDir, request, clusterName));
}

function isSignedBy(certificate: X509Certificate, ca: X509Certificate): boolean {
  return certificate.checkIssued(ca) && certificate.verify(ca.publicKey);
}

function trustedIdentity(
  storeDir: string,
  contents: StoreContents,
  file: string,
  identities: readonly Identity[],
): NamedIdentity {
  const authorities = certificatesNamed(contents, CA_NICKNAME);
  const trusted = identities.filter(({ certificate }) =>
    authorities.some((ca) => isSignedBy(certificate, ca)),
  );
  if (trusted.length === 0) {
    throw unusableFile(
      file,
      `it was not signed by the CA that ${storeDir} trusts. If the arbitrator has a new CA, ` +
        `delete that folder and run "${PROGRAM} -i" with the new ${CA_EXPORT_FILE}.`,
    );
  }
  const identity = chooseIdentity(trusted, Date.now());
  if (!identity) {
    throw unusableFile(file, "it has expired. Check the clock, or request a new one with -r.");
  }
  return { nickname: CLUSTER_NICKNAME, ...identity };
}
