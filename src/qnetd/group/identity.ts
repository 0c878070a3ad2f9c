/** How members know each other: they have a copy of one store, and so the same private key. */
import { constants, X509Certificate } from "node:crypto";
import { createSecureContext, type SecureContext, type TLSSocket } from "node:tls";
import {
  authoritiesFor,
  certificatesNamed,
  isSignedBy,
  keyIdOf,
  pairWithKeys,
  publicKeyDer,
  type StoreContents,
} from "../../pki/contents.js";
import { partialCredentialsIn } from "../../pki/load.js";
import { KEY_EXCHANGE_GROUPS } from "../../protocol/tls.js";
import type { QnetdSettings } from "../settings.js";

export const COPY_THE_STORE = "Every member needs a copy of the same certificate store.";

const keyOf = ({ publicKey }: X509Certificate): string => keyIdOf(publicKeyDer(publicKey));

export class MemberIdentity {
  readonly context: SecureContext;
  /** Names the CA by its key, which a renewal keeps. */
  readonly authority: string;
  /** With `-s off`, an arbitrator that runs alone has no way to show its key. */
  readonly offersTls: boolean;
  private readonly keys: readonly string[];
  private readonly authorities: readonly X509Certificate[];

  constructor(contents: StoreContents, { nssDbDir, certNickname, tls }: QnetdSettings) {
    this.offersTls = tls !== "off";
    const { credentials } = partialCredentialsIn(nssDbDir, contents, certNickname, "client");
    const own = new X509Certificate(credentials.cert ?? "");
    const named = pairWithKeys(certificatesNamed(contents, certNickname), contents.keys);
    this.keys = named.map(({ certificate }) => keyOf(certificate));
    this.authorities = authoritiesFor(contents, "client");
    this.authority = keyOf(this.authorities.find((ca) => isSignedBy(own, ca)) ?? own);
    this.context = createSecureContext({
      ...credentials,
      // Only the key counts, and OpenSSL can end a handshake over another CA of the same name.
      ca: [],
      ecdhCurve: KEY_EXCHANGE_GROUPS,
      secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
      sessionIdContext: "members",
    });
  }

  /**
   * Why the peer of a finished handshake is no member, to follow a colon. The CA's signature would
   * not do: it signs for every cluster, and stock's tool signs any name that it is given.
   */
  faultOf(socket: TLSSocket): string | undefined {
    try {
      const { raw } = socket.getPeerCertificate();
      if (raw === undefined) return "it showed no certificate.";
      const shown = new X509Certificate(raw);
      if (this.keys.includes(keyOf(shown))) return undefined;
      return this.authorities.some((ca) => isSignedBy(shown, ca))
        ? "its certificate is from this CA, but its key is not this arbitrator's."
        : "its certificate is from another CA.";
    } catch {
      return "its certificate cannot be read.";
    }
  }
}
