/** What a node that has joined can ask of the arbitrator, by its certificate. */
import { createPrivateKey, X509Certificate } from "node:crypto";
import { type Identity, isSignedBy } from "../../pki/contents.js";
import { authoritiesIn } from "../../pki/credentials.js";
import { changeStore } from "../../pki/draft.js";
import { loadCredentials } from "../../pki/load.js";
import { addIdentity } from "../../pki/write-store.js";
import type { QdeviceSettings } from "../../qdevice/settings.js";
import type { Address } from "../core/address.js";
import { DeskClient } from "./desk-client.js";
import { sha256, type Token } from "./token.js";

export interface Membership extends Identity {
  /** The CA that signed the certificate. */
  readonly ca: X509Certificate;
}

export interface Joined {
  readonly clusterName: string;
  readonly addresses: readonly Address[];
}

export async function readMembership({
  nssDbDir,
  certNickname,
}: QdeviceSettings): Promise<Membership> {
  const credentials = await loadCredentials(nssDbDir, certNickname, "server");
  const certificate = new X509Certificate(credentials.cert);
  const ca = authoritiesIn(credentials).find((it) => isSignedBy(certificate, it));
  if (!ca)
    throw new Error(`No CA in ${nssDbDir} signed its certificate. Join again, with a new token.`);
  return { certificate, key: createPrivateKey(credentials.key), ca };
}

/** A certificate from the arbitrator must be from its CA and for this key. A renewal keeps its subject. */
export function requireFit(
  certificate: X509Certificate,
  { ca, key }: Pick<Membership, "ca" | "key">,
  subject: string = certificate.subject,
): void {
  if (
    isSignedBy(certificate, ca) &&
    certificate.checkPrivateKey(key) &&
    certificate.subject === subject
  )
    return;
  throw new Error("The arbitrator sent a certificate that does not fit. Look in its log.");
}

async function open(joined: Joined, settings: QdeviceSettings): Promise<[DeskClient, Membership]> {
  const membership = await readMembership(settings);
  return [
    new DeskClient({ ...joined, authorityHash: sha256(membership.ca.raw) }, settings),
    membership,
  ];
}

/** A token for one further node. */
export async function inviteNode(
  joined: Joined,
  settings: QdeviceSettings,
  validForMs: number,
): Promise<Token> {
  const [desk, membership] = await open(joined, settings);
  const { invitationId: id = "", secret = [] } = await desk.ask(
    { errand: "invite", validForMs },
    membership,
  );
  return { ...desk.arbitrator, id, secret: Buffer.from(secret) };
}

/** Gives the new end date, or null if by the arbitrator's clock it is not due. The key stays. */
export async function renewCertificate(
  joined: Joined,
  settings: QdeviceSettings,
): Promise<string | null> {
  const [desk, membership] = await open(joined, settings);
  const { certificate: der } = await desk.ask({ errand: "renew" }, membership);
  if (der === undefined) return null;
  const certificate = new X509Certificate(der);
  requireFit(certificate, membership, membership.certificate.subject);
  const { key } = membership;
  await changeStore(settings.nssDbDir, async (draftDir) => {
    await addIdentity(draftDir, { nickname: settings.certNickname, certificate, key });
    return [];
  });
  return certificate.validTo;
}
