import {
  authoritiesFor,
  CA_NICKNAME,
  certificatesNamed,
  chooseIdentity,
  CLUSTER_NICKNAME,
  type Identity,
  pairWithKeys,
  type Peer,
  privateKeyPem,
  type StoreContents,
} from "./contents.js";
import type { Credentials } from "./credentials.js";
import { readStore, unusableStore } from "./read-store.js";

export { CLUSTER_NICKNAME, SERVER_COMMON_NAME, SERVER_NICKNAME } from "./contents.js";

/** Reads a daemon's certificate, key and CA. Needs no write access and no NSS tools. */
export async function loadCredentials(
  storeDir: string,
  nickname: string,
  peer: Peer = nickname === CLUSTER_NICKNAME ? "server" : "client",
): Promise<Credentials> {
  const contents = await readStore(storeDir);
  if (!contents) {
    const remedy =
      peer === "server"
        ? 'Create it with "qdevice-net-certutil -i -c qnetd-cacert.crt", then import ' +
          "the cluster's certificate with -m."
        : 'Create it with "qnetd-certutil -i".';
    throw unusableStore(storeDir, `there is no cert9.db or ca.pem there. ${remedy}`);
  }
  const { certificate, key } = requireIdentity(storeDir, contents, nickname);
  const authorities = authoritiesFor(contents, peer);
  if (authorities.length === 0) {
    throw unusableStore(
      storeDir,
      `it has no CA that is trusted or named "${CA_NICKNAME}". Add the arbitrator's with "certutil -A ` +
        `-d sql:${storeDir} -n '${CA_NICKNAME}' -t CT,c,c -i qnetd-cacert.crt".`,
    );
  }
  return { ca: authorities.join(""), cert: certificate.toString(), key: privateKeyPem(key) };
}

/** The identity to use under a nickname. Throws with the reason when there is none. */
export function requireIdentity(
  storeDir: string,
  contents: StoreContents,
  nickname: string,
): Identity {
  const certificates = certificatesNamed(contents, nickname);
  const identities = pairWithKeys(certificates, contents.keys);
  const identity = chooseIdentity(identities, Date.now());
  if (identity) return identity;

  const expired = identities.at(-1)?.certificate;
  let cause = `it has no certificate named "${nickname}"`;
  if (expired) cause = `"${nickname}" expired on ${expired.validTo}, by this machine's clock`;
  else if (certificates.length > 0) cause = `it has no private key for "${nickname}"`;
  const remedy =
    nickname === CLUSTER_NICKNAME
      ? "Import the cluster's certificate with \"qdevice-net-certutil -m -c " +
        'qdevice-net-node.p12", or request a new one with -r.'
      : "Check that this is the arbitrator's store, or restore it from a backup.";
  throw unusableStore(storeDir, `${cause}. ${remedy}`);
}
