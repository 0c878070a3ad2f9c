/** The verdict on a peer's certificate after a handshake: OpenSSL's, but for the dates. */
import { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate, SecureContext, TLSSocket } from "node:tls";
import { errorCode, errorMessage } from "../pure/errors.js";
import { CHAIN_LENGTH_MAX, ChainError, soundChain } from "./chain.js";
import { isSignedBy, type Peer } from "./contents.js";
import { datesInWords, EARLY_MS_MAX, isWithinDates } from "./dates.js";

const DATE_FAULT = /^CERT_(HAS_EXPIRED|NOT_YET_VALID)$/;
const WARNINGS_WINDOW_MS = 3_600_000;
/** In one window, and each about another certificate. */
const WARNINGS_MAX = 20;

/** Node does not tell which CAs a context has, so they are kept beside it. */
const checks = new WeakMap<SecureContext, DateCheck>();

/** As in stock, a node takes the arbitrator's certificate at any time. */
function bearsWithDates(certificate: X509Certificate, peer: Peer, nowMs: number): boolean {
  return peer === "server" || isWithinDates(certificate, nowMs, EARLY_MS_MAX);
}

class DateCheck {
  private readonly warnedOf = new Set<string>();
  private windowEndsMs = -Infinity;

  constructor(
    readonly authorities: readonly X509Certificate[],
    readonly peer: Peer,
    private readonly warn: (message: string) => void,
  ) {}

  /** Throws unless dates that this daemon bears with are the chain's only fault. */
  excuse(sent: readonly X509Certificate[], code: string): void {
    const { peer } = this;
    const nowMs = Date.now();
    // A renewed CA may be in the store beside its earlier self.
    const rank = (ca: X509Certificate): number =>
      Number(isWithinDates(ca, nowMs)) + Number(bearsWithDates(ca, peer, nowMs));
    const authorities = this.authorities.toSorted((a, b) => rank(b) - rank(a));
    const chain = soundChain(sent, authorities, peer);
    const refused = chain.find((certificate) => !bearsWithDates(certificate, peer, nowMs));
    if (refused) throw new ChainError(code, `${nameOf(refused)} ${datesInWords(refused, nowMs)}`);
    const outside = chain.find((certificate) => !isWithinDates(certificate, nowMs));
    if (outside) this.warnOf(outside, nowMs);
  }

  /**
   * Throws unless the certificate in a client's ticket passes now. The ticket has OpenSSL's verdict
   * of that time, `code`, but none of the CAs that the client sent.
   */
  recheck(certificate: X509Certificate | undefined, code: string | undefined): void {
    if (certificate === undefined) throw new ChainError("UNSPECIFIED", "it sent no certificate");
    const nowMs = Date.now();
    const isAsBefore =
      code === undefined &&
      [certificate, ...this.authorities].every((it) => isWithinDates(it, nowMs)) &&
      this.authorities.some((ca) => isSignedBy(certificate, ca));
    if (isAsBefore) return;
    const isEarly = Date.parse(certificate.validFrom) > nowMs;
    this.excuse([certificate], isEarly ? "CERT_NOT_YET_VALID" : "CERT_HAS_EXPIRED");
  }

  private warnOf(certificate: X509Certificate, nowMs: number): void {
    const { warnedOf } = this;
    if (performance.now() >= this.windowEndsMs) {
      this.windowEndsMs = performance.now() + WARNINGS_WINDOW_MS;
      warnedOf.clear();
    }
    if (warnedOf.has(certificate.fingerprint256) || warnedOf.size >= WARNINGS_MAX) return;
    warnedOf.add(certificate.fingerprint256);
    const outcome =
      this.peer === "server"
        ? "A node accepts that. Set the clock, or if it is right, check the arbitrator's clock and certificates."
        : "The arbitrator accepts a certificate up to a day early, and no earlier. Set the clock.";
    this.warn(
      `The certificate of ${nameOf(certificate)} ${datesInWords(certificate, nowMs)}. ${outcome}`,
    );
  }
}

function nameOf({ subject }: X509Certificate): string {
  return JSON.stringify(String(subject).replace(/^CN=/, ""));
}

/** Lets `faultOfPeer` bear with dates on the connections of a context that trusts `authorities`. */
export function tolerateDates(
  context: SecureContext,
  authorities: readonly X509Certificate[],
  peer: Peer,
  warn: (message: string) => void,
): SecureContext {
  checks.set(context, new DateCheck(authorities, peer, warn));
  return context;
}

/** The CAs of a context that `tolerateDates` has seen. */
export function authoritiesOf(context: SecureContext | undefined): readonly X509Certificate[] {
  return (context && checks.get(context)?.authorities) ?? [];
}

/** The peer's certificate, and then those of its issuers. Throws if it sent none. */
export function certificatesOf(socket: TLSSocket): X509Certificate[] {
  const found = new Set<DetailedPeerCertificate>([socket.getPeerCertificate(true)]);
  // A root is its own issuer, and the last of a broken chain has none.
  for (const { issuerCertificate } of found) {
    if (issuerCertificate && found.size < CHAIN_LENGTH_MAX) found.add(issuerCertificate);
  }
  return [...found].map(({ raw }) => new X509Certificate(raw));
}

/** Why the peer's certificate is refused, if it is, after a whole handshake. Its name is not looked at. */
export function faultOfPeer(
  socket: TLSSocket,
  context: SecureContext | undefined,
): Error | undefined {
  // Only `tls.Server` sets `authorized` for a client, by this same call, and STARTTLS has none.
  const error = (socket as unknown as { ssl: { verifyError(): Error | null } }).ssl.verifyError();
  const code = error === null ? undefined : (errorCode(error) ?? "");
  const check = context && checks.get(context);
  if (error && (!check || !DATE_FAULT.test(code ?? ""))) return error;
  try {
    if (!socket.isSessionReused()) {
      if (code !== undefined) check?.excuse(certificatesOf(socket), code);
    } else if (check?.peer === "client") {
      check.recheck(socket.getPeerX509Certificate(), code);
    } else {
      // The verdict is that of an earlier handshake, perhaps under another CA.
      return error ?? new ChainError("UNSPECIFIED", "a resumed session shows no certificate");
    }
    return undefined;
  } catch (fault) {
    if (fault instanceof ChainError) return fault;
    return new ChainError(code ?? "UNSPECIFIED", errorMessage(fault));
  }
}
