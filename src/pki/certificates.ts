import {
  createPublicKey,
  generateKeyPair,
  type KeyObject,
  randomBytes,
  sign as signBytes,
  X509Certificate,
} from "node:crypto";
import { promisify } from "node:util";
import forge from "node-forge";
import { CA_COMMON_NAME, type Identity, type NamedIdentity, privateKeyPem } from "./contents.js";
import { BACKDATED_MS, RENEWING_MARK, RENEWING_VALIDITY_YEARS, VALIDITY_YEARS } from "./dates.js";
import { at, oidOf, parseAsn1 } from "./asn1.js";
import { Flaw } from "./flaw.js";

export const KEY_BITS = 2048;
const RSA_KEY = "1.2.840.113549.1.1.1";
const PRINTABLE_STRING = /^[A-Za-z0-9 '()+,\-./:=?]*$/;
// node-forge's typings give the string type of a name's field the wrong enumeration.
const UTF8_STRING = forge.asn1.Type.UTF8 as number as forge.asn1.Class;

export interface CertificateRequest {
  readonly commonName: string;
  readonly publicKey: KeyObject;
}

export async function generateKey(): Promise<KeyObject> {
  return (await promisify(generateKeyPair)("rsa", { modulusLength: KEY_BITS })).privateKey;
}

/** Encoded as NSS does it, which compares names byte for byte. */
function distinguishedName(commonName: string): forge.pki.CertificateField[] {
  const field = { name: "commonName", value: commonName };
  return [PRINTABLE_STRING.test(commonName) ? field : { ...field, valueTagClass: UTF8_STRING }];
}

/** node-forge encodes UTF-8 fields when writing, but leaves them encoded when reading. */
function decoded(field: forge.pki.CertificateField): forge.pki.CertificateField {
  if (field.valueTagClass !== UTF8_STRING) return field;
  return { ...field, value: forge.util.decodeUtf8(String(field.value)) };
}

/** node-forge knows no other kind of key. */
function requireRsa({ subject, publicKey }: X509Certificate): void {
  if (publicKey.asymmetricKeyType === "rsa") return;
  throw new Error(
    `The key of ${JSON.stringify(subject)} is not RSA, and this program handles no other kind. ` +
      "Use NSS's own certutil and pk12util on this store.",
  );
}

function forgePrivateKey(key: KeyObject): forge.pki.rsa.PrivateKey {
  return forge.pki.privateKeyFromPem(privateKeyPem(key));
}

function forgePublicKey(key: KeyObject): forge.pki.rsa.PublicKey {
  return forge.pki.publicKeyFromPem(key.export({ type: "spki", format: "pem" }).toString());
}

function forgeCertificate(certificate: X509Certificate): forge.pki.Certificate {
  requireRsa(certificate);
  return forge.pki.certificateFromPem(certificate.toString());
}

function toDer(value: forge.asn1.Asn1): Buffer {
  return Buffer.from(forge.asn1.toDer(value).getBytes(), "binary");
}

function draftCertificate(
  { commonName, publicKey }: CertificateRequest,
  years: number = VALIDITY_YEARS,
): forge.pki.Certificate {
  const draft = forge.pki.createCertificate();
  // Random, so that two signings at once, or a restored serial.txt, never repeat a number.
  draft.serialNumber = `40${randomBytes(15).toString("hex")}`;
  draft.publicKey = forgePublicKey(publicKey);
  draft.setSubject(distinguishedName(commonName));
  draft.validity.notBefore = new Date(Date.now() - BACKDATED_MS);
  draft.validity.notAfter = new Date();
  draft.validity.notAfter.setUTCFullYear(new Date().getUTCFullYear() + years);
  return draft;
}

function sign(draft: forge.pki.Certificate, key: KeyObject): X509Certificate {
  // Forge fills in the part to be signed, and Node signs it some fifty times faster than forge would.
  const signer = {
    sign: () => signBytes("sha256", toDer(draft.tbsCertificate), key).toString("binary"),
  };
  draft.sign(signer as unknown as forge.pki.rsa.PrivateKey, forge.md.sha256.create());
  return new X509Certificate(toDer(forge.pki.certificateToAsn1(draft)));
}

export function createAuthority(key: KeyObject): Identity {
  const draft = draftCertificate({ commonName: CA_COMMON_NAME, publicKey: createPublicKey(key) });
  draft.setIssuer(distinguishedName(CA_COMMON_NAME));
  draft.setExtensions([
    { name: "basicConstraints", critical: true, cA: true, pathLenConstraint: 0 },
  ]);
  return { certificate: sign(draft, key), key };
}

/** Only the name and the key are taken from the request: it cannot ask to become a CA. */
export function issueCertificate(
  ca: Identity,
  request: CertificateRequest,
  renews: boolean = false,
): X509Certificate {
  const draft = draftCertificate(request, renews ? RENEWING_VALIDITY_YEARS : VALIDITY_YEARS);
  if (renews) draft.setExtensions([{ name: "nsComment", comment: RENEWING_MARK }]);
  draft.setIssuer(forgeCertificate(ca.certificate).subject.attributes.map(decoded));
  return sign(draft, ca.key);
}

/** A PKCS #10 request, as DER. */
export function createRequest(commonName: string, key: KeyObject): Buffer {
  const request = forge.pki.createCertificationRequest();
  request.publicKey = forgePublicKey(createPublicKey(key));
  request.setSubject(distinguishedName(commonName));
  request.sign(forgePrivateKey(key), forge.md.sha256.create());
  return toDer(forge.pki.certificationRequestToAsn1(request));
}

export function parseRequest(der: Buffer): CertificateRequest {
  if (oidOf(at(parseAsn1(der), 0, 2, 0, 0)) !== RSA_KEY) throw new Flaw("its key is not RSA");
  const value = forge.asn1.fromDer(der.toString("binary"));
  const request = forge.pki.certificationRequestFromAsn1(value, true);
  if (!request.publicKey || !request.verify()) throw new Flaw("its signature is wrong");
  const field = request.subject.attributes.find(({ shortName }) => shortName === "CN");
  return {
    commonName: field ? String(decoded(field).value) : "",
    publicKey: createPublicKey(forge.pki.publicKeyToPem(request.publicKey)),
  };
}

/** A PKCS #12 bundle with an empty password, as DER. */
export function createPkcs12(identity: NamedIdentity, chain: readonly X509Certificate[]): Buffer {
  const certificates = [identity.certificate, ...chain].map(forgeCertificate);
  return toDer(
    forge.pkcs12.toPkcs12Asn1(forgePrivateKey(identity.key), certificates, "", {
      algorithm: "aes256",
      friendlyName: identity.nickname,
    }),
  );
}
