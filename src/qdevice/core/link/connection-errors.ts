/** Why a connection to the arbitrator ended, in words that stay the same from try to try. */
import { secondsInWords } from "../../../pure/words.js";
import { errorCode, systemErrorText } from "../../../pure/errors.js";

export const CLOSED_BY_ARBITRATOR =
  "it closed the connection. If it did not just stop, its log says why.";

export function noAnswerWithin(waitedMs: number): string {
  return (
    `no answer within ${secondsInWords(waitedMs)}. Check that its host is up, and that no ` +
    "firewall drops the port."
  );
}

export class WrongServerError extends Error {
  constructor(found: string, expected: string) {
    super(
      `its certificate is for "${found}", not "${expected}", so it is not the arbitrator. ` +
        "Check quorum.device.net.host.",
    );
  }
}

/** A fault of the arbitrator's certificate or its chain. */
export class CertificateError extends Error {
  readonly code: string | undefined;

  constructor(fault: Error) {
    super(fault.message);
    this.code = errorCode(fault);
  }
}

const CAUSES: readonly (readonly [RegExp, string])[] = [
  [/^ECONNREFUSED$/, "nothing listens on that port. Start qnetd there, or check host and port."],
  [/^(ECONNRESET|EPIPE|ECONNABORTED)$/, CLOSED_BY_ARBITRATOR],
  [
    /^(EHOSTUNREACH|ENETUNREACH|ETIMEDOUT)$/,
    "there is no way to it. Check its host and the network.",
  ],
  [/^(ENOTFOUND|EAI_)/, "its name does not resolve. Check the name in corosync.conf, and DNS."],
  [
    /^CERT_(HAS_EXPIRED|NOT_YET_VALID)$/,
    "its certificate is outside its dates. Check this host's clock.",
  ],
  [
    /SELF_SIGNED|UNABLE_TO_(GET|VERIFY)|CERT_SIGNATURE|INVALID_CA/,
    "its certificate is not from this node's CA. If the arbitrator was set up anew, " +
      "issue this cluster's certificates again.",
  ],
  [
    /^INVALID_PURPOSE$/,
    "its certificate is not meant for a TLS server. Issue it one with the key usage serverAuth.",
  ],
];

export function explainConnectionError(error: Error): string {
  if (error instanceof WrongServerError) return error.message;
  const code = errorCode(error) ?? "";
  const known = CAUSES.find(([pattern]) => pattern.test(code));
  if (known) return known[1];
  // Node has no code for these.
  if (/too weak/.test(error.message)) {
    return (
      `its certificate is refused (${error.message}). It and its CA need keys of at least ` +
      "2048 bits and SHA-256 signatures: make a new store on the arbitrator."
    );
  }
  if (error instanceof CertificateError) {
    return `its certificate is refused (${error.message}). Issue the arbitrator a new one.`;
  }
  const { reason } = error as { reason?: string };
  if (reason !== undefined) return `TLS failed (${reason}). The arbitrator's log may say why.`;
  return `the connection failed (${systemErrorText(error)}). Check the network and the firewall.`;
}
