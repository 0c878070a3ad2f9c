// A cluster node's store: what qdevice-net-certutil does.

import type { X509Certificate } from "node:crypto";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { createPkcs12, createRequest } from "./certificates.js";
import {
  authoritiesFor,
  chooseIdentity,
  CLUSTER_NICKNAME,
  type Identity,
  isSignedBy,
  type NamedIdentity,
  pairWithKeys,
} from "./contents.js";
import { changeStore, contentFiles } from "./draft.js";
import { backupSuffix, type StoreFile } from "./files.js";
import { checkClusterName } from "./cluster-names.js";
import { onlyOne, readBundle, readCertificates, unusableFile } from "./input.js";
import { storeFormat } from "./read-store.js";
import { JOIN_AGAIN } from "./remedies.js";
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
export const NODE_STORE_DIR = "/etc/corosync/qdevice/net/nssdb";
export const REQUEST_FILE = "qdevice-net-node.crq";
export const BUNDLE_FILE = "qdevice-net-node.p12";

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
  await changeStore(storeDir, async (draftDir) => [
    { name: REQUEST_FILE, data: createRequest(clusterName, await addKey(draftDir)), mode: 0o640 },
  ]);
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
        `on the node that made the request; other nodes import ${BUNDLE_FILE} with -m. If this is that node, the file is damaged.`,
    );
  }
  const authorities = authoritiesFor(contents, "server");
  const identity = trustedIdentity(storeDir, authorities, file, identities);
  const data = createPkcs12(
    identity,
    authorities.filter((ca) => isSignedBy(identity.certificate, ca)),
  );
  await changeStore(storeDir, async (draftDir) => {
    await addIdentity(draftDir, identity);
    return [{ name: BUNDLE_FILE, data, mode: 0o600 }];
  });
  return join(storeDir, BUNDLE_FILE);
}

/**
 * `-m`: takes in the cluster's certificate and key; of several, the newest valid one. A store left
 * from another CA goes over to the bundle's: Proxmox's forced setup relies on that.
 */
export async function importBundle(
  storeDir: string,
  file: string,
  { report }: Pick<InitOptions, "report"> = {},
): Promise<void> {
  const contents = await openStore(storeDir, PROGRAM);
  const { certificates, keys } = readBundle(file);
  const identities = pairWithKeys(certificates, keys).filter(({ certificate }) => !certificate.ca);
  if (identities.length === 0) {
    throw unusableFile(
      file,
      `it has no cluster certificate with its key. Give the ${BUNDLE_FILE} that -M made.`,
    );
  }
  const known = authoritiesFor(contents, "server");
  const offered = certificates.filter((ca) => ca.ca && isSignedBy(ca, ca));
  const identity = trustedIdentity(storeDir, [...known, ...offered], file, identities);
  const isIssuer = (ca: X509Certificate): boolean => isSignedBy(identity.certificate, ca);
  const newCa = known.some(isIssuer) ? undefined : offered.find(isIssuer);
  const suffix = backupSuffix();
  await changeStore(storeDir, async (draftDir) => {
    const backups = newCa ? startOver(draftDir, newCa, suffix) : [];
    await addIdentity(draftDir, identity);
    return backups;
  });
  if (!newCa) return;
  report?.(
    `${storeDir} trusted another CA. It now trusts only the one in ${file} (SHA-256 ` +
      `${newCa.fingerprint256}). Its earlier files are kept there as *${suffix}.`,
  );
}

/** Stock's CAs all share a name and serial number, so NSS can't hold two. Returns the old files. */
function startOver(draftDir: string, ca: X509Certificate, suffix: string): StoreFile[] {
  const format = storeFormat(draftDir) === "nss" ? "nss" : "pem";
  const old = contentFiles(draftDir);
  for (const { name } of old) rmSync(join(draftDir, name));
  createStore(draftDir, { ca, identities: [], modes: SHARED_MODES }, { format });
  return old.map(({ name, data }) => ({ name: name + suffix, data, mode: 0o600 }));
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

function trustedIdentity(
  storeDir: string,
  authorities: readonly X509Certificate[],
  file: string,
  identities: readonly Identity[],
): NamedIdentity {
  const trusted = identities.filter(({ certificate }) =>
    authorities.some((ca) => isSignedBy(certificate, ca)),
  );
  if (trusted.length === 0) {
    throw unusableFile(
      file,
      `it was not signed by the CA that ${storeDir} trusts, or is damaged. If the arbitrator has a new CA, ` +
        `${JOIN_AGAIN}. Or delete that folder and run "${PROGRAM} -i" with the new ${CA_EXPORT_FILE}.`,
    );
  }
  const identity = chooseIdentity(trusted, Date.now());
  if (!identity) {
    throw unusableFile(file, "it has expired. Check the clock, or request a new one with -r.");
  }
  return { nickname: CLUSTER_NICKNAME, ...identity };
}
