/** What the arbitrator needs of Node's TLS, beyond a plain socket. */
import { constants } from "node:crypto";
import { createSecureContext, type SecureContext, type TLSSocket } from "node:tls";
import { keyIdOf } from "../../pki/contents.js";
import type { PartialCredentials } from "../../pki/credentials.js";
import { faultOfPeer } from "../../pki/peer-check.js";
import { KEY_EXCHANGE_GROUPS } from "../../protocol/tls.js";
import { errorCode, errorMessage } from "../../pure/errors.js";
import type { Certified } from "../core/input/greeting.js";

/** One alert record: under TLS 1.2 with ChaCha20, under TLS 1.3, and under TLS 1.2 with AES-GCM. */
const ALERT_RECORD_BYTES = [23, 24, 31];

export function serverContext(credentials: PartialCredentials): SecureContext {
  // Without tickets no session is resumed, so each connection proves its certificate afresh.
  const secureOptions = constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION;
  return createSecureContext({
    ...credentials,
    ecdhCurve: KEY_EXCHANGE_GROUPS,
    secureOptions,
    sessionIdContext: "qnetd",
  });
}

/**
 * Node reports close_notify and a bare FIN alike, as `end`. They differ in the bytes that the raw
 * socket read after the last plaintext. An alert that shared a read with plaintext is missed,
 * which errs on the side of waiting.
 */
export function isCloseNotify(trailingBytes: number): boolean {
  return ALERT_RECORD_BYTES.includes(trailingBytes);
}

/** The name in a client certificate that our CA signed, or why there is none. */
export function certifiedName(
  socket: TLSSocket,
  context: SecureContext,
): Certified | { fault: string } {
  const { subject, pubkey } = socket.getPeerCertificate();
  if (subject === undefined) {
    return { fault: "it sent no certificate. Import the cluster's with qdevice-net-certutil -m." };
  }
  const error = faultOfPeer(socket, context);
  if (error === undefined) {
    const commonName = typeof subject.CN === "string" ? subject.CN : undefined;
    return { commonName, keyId: pubkey && keyIdOf(pubkey) };
  }
  const remedy = /EXPIRED|NOT_YET_VALID/.test(errorCode(error) ?? "")
    ? "Check this host's clock, or issue a new certificate."
    : "Have this arbitrator sign one, with qnetd-certutil -s.";
  return { fault: `its certificate is not valid here (${error.message}). ${remedy}` };
}

export function explainTlsFailure(error: Error): string {
  const reason = (error as { reason?: string }).reason ?? errorMessage(error);
  return `the TLS handshake failed (${reason}). Check that the node's store has this arbitrator's CA.`;
}
