import {
  authoritiesFor,
  CA_NICKNAME,
  certificatesNamed,
  chooseIdentity,
  CLUSTER_NICKNAME,
  type Identity,
  isSignedBy,
  pairWithKeys,
  type Peer,
  privateKeyPem,
  type StoreContents,
} from "./contents.js";
import type { Credentials } from "./credentials.js";
import { readStore, unusableStore } from "./read-store.js";

/** Reads a daemon's certificate, key and CA. Needs no write access and no NSS tools. */
export async function loadCredentials(
  storeDir: string,
  nickname: string,
  peer: Peer = nickname === CLUSTER_NICKNAME ? "server" : "client",
): Promise<Credentials> {
  return credentialsIn(storeDir, await requireStore(storeDir, peer), nickname, peer);
}

export async function requireStore(storeDir: string, peer: Peer): Promise<StoreContents> {
  const contents = await readStore(storeDir);
  if (contents) return contents;
  const remedy =
    peer === "server"
      ? 'Create it with "qdevice-net-certutil -i -c qnetd-cacert.crt", then import ' +
        "the cluster's certificate with -m."
      : 'Create it with "qnetd-certutil -i".';
  throw unusableStore(storeDir, `there is no cert9.db or ca.pem there. ${remedy}`);
}

export function credentialsIn(
  storeDir: string,
  contents: StoreContents,
  nickname: string,
  peer: Peer,
): Credentials {
  const { certificate, key } = requireIdentity(storeDir, contents, nickname);
  const authorities = authoritiesFor(contents, peer);
  if (authorities.length === 0) throw unusableStore(storeDir, whyNoAuthority(storeDir, contents));
  const lacksRoot = authorities.some((ca) => !authorities.some((issuer) => ca.checkIssued(issuer)));
  return {
    ca: authorities.join(""),
    cert: certificate.toString(),
    key: privateKeyPem(key),
    ...(lacksRoot && { allowPartialTrustChain: true }),
  };
}

function whyNoAuthority(storeDir: string, contents: StoreContents): string {
  const options = `-d sql:${storeDir} -n '${CA_NICKNAME}' -t CT,c,c`;
  return certificatesNamed(contents, CA_NICKNAME).length > 0
    ? `"${CA_NICKNAME}" is marked as distrusted, and no other CA is trusted. ` +
        `If that is a mistake, run "certutil -M ${options}".`
    : `it has no CA that is trusted or named "${CA_NICKNAME}". ` +
        `Add the arbitrator's with "certutil -A ${options} -i qnetd-cacert.crt".`;
}

/** NSS refuses a peer by these means, so whoever comes from stock may be relying on them. */
export function revocationWarnings(
  storeDir: string,
  contents: StoreContents,
  peer: Peer,
): string[] {
  const authorities = authoritiesFor(contents, peer);
  const marked = contents.certificates
    .filter(({ distrustedFor }) => distrustedFor?.includes(peer))
    .filter(({ certificate }) => authorities.some((ca) => isSignedBy(certificate, ca)))
    .map(({ nickname }) => `The distrust of "${nickname}"`);
  return [...marked, ...(contents.hasRevocationList ? ["The revocation list"] : [])].map(
    (what) =>
      `${what} in ${storeDir} has no effect: whatever a trusted CA signed is accepted. ` +
      "To withdraw a certificate, make a new CA and certify the remaining clusters again.",
  );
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
  else if (certificates.length > 0) {
    cause = `it has no private key for "${nickname}", or one that is neither RSA nor ECDSA`;
  }
  const remedy =
    nickname === CLUSTER_NICKNAME
      ? "Import the cluster's certificate with \"qdevice-net-certutil -m -c " +
        'qdevice-net-node.p12", or request a new one with -r.'
      : "Check that this is the arbitrator's store, or restore it from a backup.";
  throw unusableStore(storeDir, `${cause}. ${remedy}`);
}
