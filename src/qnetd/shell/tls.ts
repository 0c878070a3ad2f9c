/** What the arbitrator needs of Node's TLS, beyond a plain socket. */
import { constants } from "node:crypto";
import { createSecureContext, type SecureContext, type TLSSocket } from "node:tls";
import { at, parseAsn1 } from "../../pki/asn1.js";
import { ChainError } from "../../pki/chain.js";
import { keyIdOf } from "../../pki/contents.js";
import type { PartialCredentials } from "../../pki/credentials.js";
import { faultOfPeer } from "../../pki/peer-check.js";
import { KEY_EXCHANGE_GROUPS } from "../../protocol/tls.js";
import { errorCode, errorMessage } from "../../pure/errors.js";
import type { TlsFault } from "../core/events.js";
import type { Certified } from "../core/input/greeting.js";
import type { Refusal } from "../core/refusals.js";
import { Tickets } from "./tickets.js";

/** One alert record: under TLS 1.2 with ChaCha20, under TLS 1.3, and under TLS 1.2 with AES-GCM. */
const ALERT_RECORD_BYTES = [23, 24, 31];

const ticketsByContext = new WeakMap<SecureContext, Tickets>();

/** It neither gives nor takes tickets, so each peer proves its certificate afresh. */
export function serverContext(credentials: PartialCredentials): SecureContext {
  const secureOptions = constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION;
  const options = {
    ...credentials,
    ecdhCurve: KEY_EXCHANGE_GROUPS,
    secureOptions,
    sessionIdContext: "qnetd",
  };
  const context = createSecureContext(options);
  ticketsByContext.set(context, new Tickets(options));
  return context;
}

/** The like of a `serverContext` that resumes sessions. Peers are still judged by the original. */
export function withTickets(context: SecureContext, asksForCertificate: boolean): SecureContext {
  return ticketsByContext.get(context)?.contextFor(asksForCertificate) ?? context;
}

/**
 * Node reports close_notify and a bare FIN alike, as `end`. They differ in the bytes that the raw
 * socket read after the last plaintext. An alert that shared a read with plaintext is missed,
 * which errs on the side of waiting.
 */
export function isCloseNotify(trailingBytes: number): boolean {
  return ALERT_RECORD_BYTES.includes(trailingBytes);
}

/**
 * After the handshake, Node keeps a server's TLS errors from `error`, and would buffer whatever else
 * the peer sends. One of another library is left over from checking a foreign certificate.
 */
export function endIfBroken(socket: TLSSocket, error: Error): void {
  if ((error as { library?: string }).library === "SSL routines") socket.destroy();
}

const FOREIGN_CA =
  /SIGNATURE_FAILURE|SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF|DECRYPT_CERT)|INVALID_CA/;
const DISTRUST = "It probably does not trust this arbitrator, as after a reinstall with a new CA.";

function notValidHere(reason: string): string {
  return `its certificate is not valid here (${reason}).`;
}

function foreignCertificate(reason: string): Refusal {
  return {
    cause: "certificate",
    detail: "foreignCertificate",
    why: `${notValidHere(reason)} This arbitrator's CA did not sign it, as after a reinstall with a new CA.`,
  };
}

/** Nothing in such a name is escaped, so it can be read off the subject's text. */
const PLAIN_SUBJECT = /^CN=([\w.-]+)$/;
const VERSION_TAG = 0xa0;
/** Among the fields that follow the version. */
const PUBLIC_KEY_FIELD = 5;

/** Whom the peer's certificate claims to be for, if it sent one. */
function claimOf(socket: TLSSocket): Certified | undefined {
  // `getPeerCertificate` works out much else, and would add a quarter to a resumed handshake.
  const resumed = socket.isSessionReused() ? socket.getPeerX509Certificate() : undefined;
  const plainName = resumed && PLAIN_SUBJECT.exec(resumed.subject)?.[1];
  if (resumed && plainName) {
    const signed = at(parseAsn1(resumed.raw), 0);
    const key = at(signed, PUBLIC_KEY_FIELD + Number(at(signed, 0).tag === VERSION_TAG));
    return { commonName: plainName, keyId: keyIdOf(key.encoded) };
  }
  const { subject, pubkey } = socket.getPeerCertificate();
  if (subject === undefined) return undefined;
  const commonName = typeof subject.CN === "string" ? subject.CN : undefined;
  return { commonName, keyId: pubkey && keyIdOf(pubkey) };
}

/** The name in a client certificate that our CA signed, or why there is none. */
export function certifiedName(socket: TLSSocket, context: SecureContext): Certified | Refusal {
  const cause = "certificate";
  const claim = claimOf(socket);
  if (claim === undefined)
    return { cause, detail: "noCertificate", why: "it sent no certificate." };
  const error = faultOfPeer(socket, context);
  if (error === undefined) return claim;
  const code = errorCode(error) ?? "";
  if (FOREIGN_CA.test(code)) return foreignCertificate(error.message);
  const why = notValidHere(error.message);
  if (!/EXPIRED|NOT_YET_VALID/.test(code)) return { cause, detail: "unfitCertificate", why };
  // OpenSSL names only the last fault that it found. Our own check has followed the whole chain.
  const certifiedName = error instanceof ChainError ? claim.commonName : undefined;
  return { cause, detail: "certificateDates", why, certifiedName };
}

/** It has seen our certificate, and left without a word. */
export const HUNG_UP: Refusal = {
  cause: "tlsHandshake",
  detail: "hungUp",
  why: `it hung up on seeing this arbitrator's certificate. ${DISTRUST}`,
};

export function refusalOfHandshake(error: Error): Refusal {
  const code = errorCode(error) ?? "";
  if (/^(ECONNRESET|EPIPE)$|UNEXPECTED_EOF/.test(code)) return HUNG_UP;
  const { library, reason = errorMessage(error) } = error as { library?: string; reason?: string };
  // A signature by another CA of the same name stays in OpenSSL's queue of errors, and so ends a
  // handshake that comes in pieces. `faultOfPeer` can crash Node on an unfinished one.
  if (library === "rsa routines") return foreignCertificate("certificate signature failure");
  const failed = (detail: TlsFault, meaning: string): Refusal => ({
    cause: "tlsHandshake",
    detail,
    why: `the TLS handshake failed (${reason}). ${meaning}`,
  });
  if (/ALERT_(.*CERTIFICATE|UNKNOWN_CA|DECRYPT_ERROR)/.test(code))
    return failed("rejected", DISTRUST);
  if (/NO_SHARED|NO_SUITABLE|UNSUPPORTED_PROTOCOL|PROTOCOL_VERSION|VERSION_TOO_LOW/.test(code)) {
    return failed("nothingInCommon", "It offers no version or cipher that this arbitrator takes.");
  }
  return /WRONG_VERSION_NUMBER|SSL_UNEXPECTED_MESSAGE|UNKNOWN_PROTOCOL|HTTP|PACKET_LENGTH/.test(
    code,
  )
    ? failed("notTls", "What it sent is no TLS handshake.")
    : failed("broken", "No certificate was refused.");
}
