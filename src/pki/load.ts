import { command } from "../pure/words.js";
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
import type { Credentials, PartialCredentials } from "./credentials.js";
import { Damage } from "./flaw.js";
import { readStore, unusableStore } from "./read-store.js";
import { JOIN_AGAIN } from "./remedies.js";

/** Reads a daemon's certificate, key and CA. Needs no write access and no NSS tools. */
export async function loadCredentials(
  storeDir: string,
  nickname: string,
  peer: Peer = nickname === CLUSTER_NICKNAME ? "server" : "client",
): Promise<Credentials> {
  return credentialsIn(storeDir, await requireStore(storeDir, peer), nickname, peer);
}

export async function requireStore(storeDir: string, peer: Peer): Promise<StoreContents> {
  const contents = await readStore(storeDir).catch((error: unknown) => {
    const { message, cause } = error as Error;
    if (peer === "client" || !(cause instanceof Damage)) throw error;
    throw new Error(`${message} Or ${JOIN_AGAIN}.`, { cause: error });
  });
  if (contents) return contents;
  const remedy =
    peer === "server"
      ? `To get one, ${JOIN_AGAIN}. Or do without TLS, if the arbitrator allows that: set ` +
        '"tls: off" in quorum.device.net. A stock arbitrator needs the steps that ' +
        "`qdevice-net-certutil -h` lists."
      : "If it had one, restore that from a backup, since a new CA shuts out every cluster. " +
        `Otherwise create it with ${command("qnetd-certutil", "-i", "--store", storeDir)}. Or do ` +
        'without TLS and joining: add "-s off" to its flags, which the deb has in ' +
        "/etc/default/corosync-qnetd and the RPM in /etc/sysconfig/corosync-qnetd.";
  throw unusableStore(storeDir, `there is no cert9.db or ca.pem there. ${remedy}`);
}

export function credentialsIn(
  storeDir: string,
  contents: StoreContents,
  nickname: string,
  peer: Peer,
): Credentials {
  const own = ownIn(contents, nickname);
  if (!own) throw unusableStore(storeDir, whyNoIdentity(contents, nickname));
  const trust = trustIn(contents, peer);
  if (!trust) throw unusableStore(storeDir, whyNoAuthority(storeDir, contents));
  return { ...own, ...trust };
}

/**
 * What a daemon can start with, and a warning of each thing that it lacks. Under the arbitrator's
 * `-c off` or `-s off`, a node needs no certificate, and the arbitrator no CA.
 */
export function partialCredentialsIn(
  storeDir: string,
  contents: StoreContents,
  nickname: string,
  peer: Peer,
): { credentials: PartialCredentials; lacks: string[] } {
  const [own, trust] = [ownIn(contents, nickname), trustIn(contents, peer)];
  if (!own && peer === "client") throw unusableStore(storeDir, whyNoIdentity(contents, nickname));
  const lacks = [
    ...(own ? [] : [whyNoIdentity(contents, nickname)]),
    ...(trust ? [] : [whyNoAuthority(storeDir, contents)]),
  ].map(
    (why) =>
      `The certificate store ${storeDir} is incomplete: ${why} Until then, only connections ` +
      "that do not need it succeed, such as those without TLS.",
  );
  return { credentials: { ca: [], ...own, ...trust }, lacks };
}

/** Even an expired certificate is shown: this host's clock may be wrong, and the peer is the judge. */
function ownIn(
  contents: StoreContents,
  nickname: string,
): Pick<Credentials, "cert" | "key"> | undefined {
  const identities = pairWithKeys(certificatesNamed(contents, nickname), contents.keys);
  const endMs = ({ certificate }: Identity): number => Date.parse(certificate.validTo);
  const identity =
    chooseIdentity(identities, Date.now()) ?? identities.sort((a, b) => endMs(a) - endMs(b)).at(-1);
  return identity && { cert: identity.certificate.toString(), key: privateKeyPem(identity.key) };
}

function trustIn(
  contents: StoreContents,
  peer: Peer,
): Omit<Credentials, "cert" | "key"> | undefined {
  const authorities = authoritiesFor(contents, peer);
  if (authorities.length === 0) return undefined;
  const lacksRoot = authorities.some((ca) => !authorities.some((issuer) => ca.checkIssued(issuer)));
  return { ca: authorities.join(""), ...(lacksRoot && { allowPartialTrustChain: true }) };
}

function whyNoAuthority(storeDir: string, contents: StoreContents): string {
  const options = `-d sql:${storeDir} -n '${CA_NICKNAME}' -t CT,c,c`;
  return certificatesNamed(contents, CA_NICKNAME).length > 0
    ? `"${CA_NICKNAME}" is marked as distrusted, and no other CA is trusted. ` +
        `If that is a mistake, run "certutil -M ${options}".`
    : `it has no CA that is trusted or named "${CA_NICKNAME}". ` +
        `Add the arbitrator's with "certutil -A ${options} -i qnetd-cacert.crt".`;
}

/** One changed character in a certificate's text often leaves it readable. Only its signature tells. */
export function damageWarnings(storeDir: string, { certificates }: StoreContents): string[] {
  return certificates.flatMap(({ nickname, certificate }) => {
    const issuers = certificates.filter((ca) => certificate.checkIssued(ca.certificate));
    return issuers.length === 0 || issuers.some((ca) => isSignedBy(certificate, ca.certificate))
      ? []
      : `The signature on "${nickname}" in ${storeDir} does not fit the CA there, so one of them ` +
          "is damaged or from another store, and TLS may fail. Restore the store from a backup.";
  });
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
      'To shut a cluster out, run "castvote revoke NAME" on the arbitrator.',
  );
}

/** The identity to sign with under a nickname. Throws with the reason when there is none. */
export function requireIdentity(
  storeDir: string,
  contents: StoreContents,
  nickname: string,
): Identity {
  const identities = pairWithKeys(certificatesNamed(contents, nickname), contents.keys);
  const identity = chooseIdentity(identities, Date.now());
  if (identity) return identity;
  throw unusableStore(storeDir, whyNoIdentity(contents, nickname));
}

function whyNoIdentity(contents: StoreContents, nickname: string): string {
  const certificates = certificatesNamed(contents, nickname);
  const expired = pairWithKeys(certificates, contents.keys).at(-1)?.certificate;
  let cause = `it has no certificate named "${nickname}"`;
  if (expired) cause = `"${nickname}" expired on ${expired.validTo}, by this machine's clock`;
  else if (certificates.length > 0) {
    cause = `it has no private key for "${nickname}", or one that is neither RSA nor ECDSA`;
  }
  const remedy =
    nickname === CLUSTER_NICKNAME
      ? `To get one, ${JOIN_AGAIN}. With a stock arbitrator, import the cluster's certificate ` +
        "with `qdevice-net-certutil -m -c qdevice-net-node.p12`, or request a new one with -r."
      : "Check that this is the arbitrator's store, or restore it from a backup.";
  return `${cause}. ${remedy}`;
}
