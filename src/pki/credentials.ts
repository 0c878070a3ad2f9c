/** What a daemon needs for TLS, as PEM text. */
export interface Credentials {
  readonly ca: string;
  readonly cert: string;
  readonly key: string;
}
