/**
 * Session tickets, with which a returning node skips the certificates and their signatures. A ticket
 * holds the node's certificate, which is judged again whenever it is used. Only a full handshake
 * brings one, so resuming never prolongs it.
 */
import { constants, hkdfSync } from "node:crypto";
import {
  createSecureContext,
  DEFAULT_CIPHERS,
  type SecureContext,
  type SecureContextOptions,
} from "node:tls";
import type { PartialCredentials } from "../../pki/credentials.js";
import { TICKET_LIFE_MS } from "../../protocol/tls.js";

/** What Node takes: a name for the keys, one for the HMAC and one for AES. */
const TICKET_KEYS_BYTES = 48;
/** As strong as the key exchange, and its hash is the one that processors have in hardware. */
const CHEAPEST_CIPHER = "TLS_AES_128_GCM_SHA256";

type Options = PartialCredentials & SecureContextOptions;

/** The TLS contexts that give and take tickets, for one reading of the store. */
export class Tickets {
  private readonly contexts = new Map<boolean, SecureContext>();

  constructor(private readonly options: Options) {}

  /** A ticket of a handshake that asked for no certificate is unreadable where one is required. */
  contextFor(asksForCertificate: boolean): SecureContext {
    const context = this.contexts.get(asksForCertificate) ?? this.newContext(asksForCertificate);
    this.contexts.set(asksForCertificate, context);
    return context;
  }

  /**
   * The keys follow from the store, so they are the same after a restart and on every member of a
   * group, and a change of key, certificate or CAs ends all tickets.
   */
  private newContext(asksForCertificate: boolean): SecureContext {
    const { options } = this;
    const { key, cert, ca } = options;
    if (key === undefined) return createSecureContext(options);
    const salt = JSON.stringify([cert, ca]);
    const purpose = `castvote tickets ${asksForCertificate ? "with" : "without"} certificates`;
    return createSecureContext({
      ...options,
      secureOptions: (options.secureOptions ?? 0) & ~constants.SSL_OP_NO_TICKET,
      ciphers: `${CHEAPEST_CIPHER}:${DEFAULT_CIPHERS}`,
      honorCipherOrder: true,
      sessionTimeout: TICKET_LIFE_MS / 1000,
      ticketKeys: Buffer.from(hkdfSync("sha256", key, salt, purpose, TICKET_KEYS_BYTES)),
    });
  }
}
