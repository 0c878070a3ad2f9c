/** What a daemon needs for TLS, as PEM text. */
export interface Credentials {
  readonly ca: string;
  readonly cert: string;
  readonly key: string;
  /** Set where a trusted CA's own issuer is not trusted. NSS stops there; OpenSSL must be told. */
  readonly allowPartialTrustChain?: true;
}
