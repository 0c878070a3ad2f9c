import { X509Certificate } from "node:crypto";

/** What a daemon needs for TLS, as PEM text. */
export interface Credentials {
  readonly ca: string;
  readonly cert: string;
  readonly key: string;
  /** Set where a trusted CA's own issuer is not trusted. NSS stops there; OpenSSL must be told. */
  readonly allowPartialTrustChain?: true;
}

/** From a store that lacks something. No CA is an empty list: without one, Node trusts the web's. */
export type PartialCredentials = Partial<Omit<Credentials, "ca">> & { readonly ca: string | [] };

export function authoritiesIn({ ca }: PartialCredentials): X509Certificate[] {
  if (typeof ca !== "string") return [];
  return ca.split(/(?=-----BEGIN)/).map((pem) => new X509Certificate(pem));
}
