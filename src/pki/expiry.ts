import { X509Certificate } from "node:crypto";
import { counted } from "../pure/words.js";
import { isSignedBy, type Peer } from "./contents.js";
import { authoritiesIn, type Credentials } from "./credentials.js";
import { renewalMs } from "./dates.js";
import { JOIN_AGAIN } from "./remedies.js";

const DAY_MS = 86_400_000;
const WARNING_DAYS = 30;
const NEW_CA =
  "Move the arbitrator's store away, make a new one with `qnetd-certutil -i`, and bring each cluster back with `castvote invite` and `castvote join`.";
const RENEW =
  "Renew it, starting with `qdevice-net-certutil -r`. Once it has expired, " + `${JOIN_AGAIN}.`;
const REFUSED = "Once its own clock is past that date, the arbitrator refuses new TLS connections.";
const BORNE = "Past that date, nodes warn of it, and those of castvote's first release refuse it.";

/** When a daemon's own certificate and its CA's end, as `Date.now()` counts. */
export interface Expiry {
  readonly ownMs: number;
  readonly caMs: number;
  /** When the daemon's own certificate begins. */
  readonly startMs: number;
  /** When it is to renew itself. Infinity unless it came by joining. */
  readonly renewalMs: number;
}

/** Of several CAs, those that signed the daemon's certificate count, and the last to end. */
export function expiryOf(credentials: Credentials): Expiry {
  const own = new X509Certificate(credentials.cert);
  const authorities = authoritiesIn(credentials);
  const issuers = authorities.filter((authority) => isSignedBy(own, authority));
  const endMs = ({ validTo }: X509Certificate): number => Date.parse(validTo);
  const caMs = Math.max(...(issuers.length > 0 ? issuers : authorities).map(endMs));
  return { ownMs: endMs(own), caMs, startMs: Date.parse(own.validFrom), renewalMs: renewalMs(own) };
}

export function expiryWarnings(
  { ownMs, caMs, startMs }: Expiry,
  { storeDir, nickname, peer }: { storeDir: string; nickname: string; peer: Peer },
  nowMs: number,
): string[] {
  const warn = (what: string, endMs: number, effect: string, remedy: string): string[] => {
    if (Number.isNaN(endMs)) {
      return [
        `${what} from ${storeDir} has an unreadable end date, so TLS may refuse it. ${remedy}`,
      ];
    }
    const days = Math.ceil((endMs - nowMs) / DAY_MS);
    if (days > WARNING_DAYS) return [];
    const when = days > 0 ? `expires within ${counted(days, "day")}` : "has expired";
    return [
      `${what} from ${storeDir} ${when} (${new Date(endMs).toISOString()}), ` +
        `by this host's clock. ${effect} If the clock is wrong, set it. Otherwise: ${remedy}`,
    ];
  };
  const own = `The certificate "${nickname}"`;
  const early =
    `${own} from ${storeDir} is not valid until ${new Date(startMs || 0).toISOString()}, so this ` +
    "host's clock is probably behind. Set it: the arbitrator refuses a node's certificate more " +
    "than a day before its start, by its own clock.";
  return [
    ...(startMs > nowMs ? [early] : []),
    ...(peer === "server" ? warn(own, ownMs, REFUSED, RENEW) : warn(own, ownMs, BORNE, NEW_CA)),
    ...warn("The CA certificate", caMs, REFUSED, NEW_CA),
  ];
}
