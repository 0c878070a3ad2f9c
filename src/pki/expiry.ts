import { X509Certificate } from "node:crypto";
import { isSignedBy, type Peer } from "./contents.js";
import type { Credentials } from "./credentials.js";

const DAY_MS = 86_400_000;
const WARNING_DAYS = 30;
const NEW_CA = "Make a new store on the arbitrator and certify each cluster again.";
const RENEW = 'Renew it, starting with "qdevice-net-certutil -r".';

/** When a daemon's own certificate and its CA's end, as `Date.now()` counts. */
export interface Expiry {
  readonly ownMs: number;
  readonly caMs: number;
}

/** Of several CAs, those that signed the daemon's certificate count, and the last to end. */
export function expiryOf({ cert, ca }: Credentials): Expiry {
  const own = new X509Certificate(cert);
  const authorities = ca.split(/(?=-----BEGIN)/).map((pem) => new X509Certificate(pem));
  const issuers = authorities.filter((authority) => isSignedBy(own, authority));
  const endMs = ({ validTo }: X509Certificate): number => Date.parse(validTo);
  const caMs = Math.max(...(issuers.length > 0 ? issuers : authorities).map(endMs));
  return { ownMs: endMs(own), caMs };
}

export function expiryWarnings(
  { ownMs, caMs }: Expiry,
  { storeDir, nickname, peer }: { storeDir: string; nickname: string; peer: Peer },
  nowMs: number,
): string[] {
  const warn = (what: string, endMs: number, remedy: string): string[] => {
    if (Number.isNaN(endMs)) {
      return [
        `${what} from ${storeDir} has an unreadable end date, so TLS may refuse it. ${remedy}`,
      ];
    }
    const days = Math.ceil((endMs - nowMs) / DAY_MS);
    if (days > WARNING_DAYS) return [];
    const when = days > 0 ? `expires within ${days} ${days === 1 ? "day" : "days"}` : "has expired";
    return [
      `${what} from ${storeDir} ${when} (${new Date(endMs).toISOString()}). ` +
        `Past that date, new TLS connections fail. ${remedy}`,
    ];
  };
  return [
    ...warn(`The certificate "${nickname}"`, ownMs, peer === "server" ? RENEW : NEW_CA),
    ...warn("The CA certificate", caMs, NEW_CA),
  ];
}
