/** The faults of a connection short of TLS, in words that stay the same from try to try. */
import { errorCode, systemErrorText } from "../../../pure/errors.js";
import { command, secondsInWords } from "../../../pure/words.js";
import { linkFault, type LinkFault } from "./fault.js";

const CHECK_ADDRESS = "Check that host and port in quorum.device.net name a qnetd.";

export const CLOSED = linkFault(
  "linkClosed",
  "it closed the connection.",
  "If it did not just stop, its log says why.",
);

export const HUNG_UP = linkFault(
  "linkHungUp",
  "it took the connection, and closed it without a word.",
  "If it is a qnetd, its log says why. Otherwise it is another service, such as one that " +
    `starts with TLS, or a proxy with no qnetd behind it. ${CHECK_ADDRESS}`,
);

export const FELL_SILENT = linkFault(
  "linkSilent",
  "it stopped answering.",
  "Check that its host is up, and the network to it.",
);

/** A firewall's answer needs a round trip, or TCP's second try. ARP gives up after 3 s. */
const REJECTION_MS_MAX = 2500;
const REASON_LENGTH_MAX = 400;

/** One attempt to connect. */
export interface Dial {
  readonly address: string;
  readonly port: number;
  readonly waitedMs: number;
  /** Whether the address has answered ARP, if it is on this host's own network. */
  readonly arp?: boolean | undefined;
}

function silence(waitedMs: number): string {
  return `no answer within ${secondsInWords(waitedMs)}`;
}

function hostDown(...evidence: string[]): LinkFault {
  return linkFault(
    "linkHostDown",
    "no host answers at that address: it is off or unplugged, or the address is wrong.",
    "Start the arbitrator's host, or correct quorum.device.net.host and run `corosync-cfgtool -R`.",
    ...evidence,
  );
}

/** TCP has not connected in time. */
export function unanswered({ port, waitedMs, arp }: Omit<Dial, "address">): LinkFault {
  if (arp === false) return hostDown(silence(waitedMs), "no answer to ARP");
  return linkFault(
    "linkDropped",
    "packets to it are dropped, with not even a refusal. A firewall does that, as does a host that is off.",
    `Check that its host is up, and open TCP port ${port} in every firewall on the way.`,
    silence(waitedMs),
  );
}

/** TCP has connected, and a message has had no reply in time. */
export function frozen(waitedMs: number): LinkFault {
  return linkFault(
    "linkFrozen",
    "it takes the connection, but stays silent. Its qnetd is frozen or overloaded, or this is another service.",
    `Run \`castvote status\` on that host, and \`systemctl restart corosync-qnetd\` if that gets no answer. ${CHECK_ADDRESS}`,
    silence(waitedMs),
  );
}

const SEE_GROUP = "If this lasts, run `castvote status` on each member of the group.";

/** As `frozen`, where the arbitrator is known to be a group. */
export function memberSilent(waitedMs: number): LinkFault {
  return linkFault(
    "linkMemberSilent",
    "it takes the connection, but stays silent. Its group is choosing a new owner, which takes some seconds, or this member is frozen.",
    SEE_GROUP,
    silence(waitedMs),
  );
}

/** A member has said so, and perhaps why. */
export function noOwner(reason: string | undefined): LinkFault {
  return linkFault(
    "linkNoOwner",
    "it is a member of a group, and can reach no owner, the member that decides the votes.",
    SEE_GROUP,
    ...(reason ? [`it says: ${reason.slice(0, REASON_LENGTH_MAX)}`] : []),
  );
}

export function handshakeStalled(waitedMs: number): LinkFault {
  return linkFault(
    "linkTlsStalled",
    "it answers, but the TLS handshake does not finish.",
    "Check the arbitrator's load, and the path's MTU: the handshake has the first large packets.",
    silence(waitedMs),
  );
}

/** The system's error for an attempt to connect. */
export function faultOfDial(error: Error, { address, port, waitedMs, arp }: Dial): LinkFault {
  const code = errorCode(error) ?? "";
  const said = `${code}, ${systemErrorText(error)}, after ${secondsInWords(waitedMs)}`;
  // Node adds this where connect() itself failed, so that no packet has left.
  const isLocal = error.message.includes(" - Local (");
  const isIPv6 = address.includes(":");
  if (code === "ETIMEDOUT") return unanswered({ port, waitedMs });
  if (code === "ECONNREFUSED") {
    return linkFault(
      "linkRefused",
      "nothing listens on that port, or a firewall rejects it in a way that looks the same.",
      `Run \`systemctl start corosync-qnetd\` there. If it runs, check its -l and -p, and open TCP port ${port} in the firewalls.`,
      said,
    );
  }
  // ICMPv6's "prohibited" arrives as EACCES.
  if (code === "EPERM" || (code === "EACCES" && (isLocal || !isIPv6))) {
    return linkFault(
      "linkBlockedHere",
      "this node itself forbids the connection.",
      `Allow TCP port ${port} outwards in this node's firewall, routing rules, SELinux or AppArmor policy, and the unit's IPAddressDeny.`,
      said,
    );
  }
  const isUnreachable = code === "EHOSTUNREACH" || code === "EHOSTDOWN";
  // A firewall limits the rate of its answers, so the time is the last resort.
  const isAbsent = arp === undefined ? isIPv6 || waitedMs > REJECTION_MS_MAX : !arp;
  if (isUnreachable && !isLocal && isAbsent) {
    return hostDown(said, ...(arp === false ? ["no answer to ARP"] : []));
  }
  if (code === "EACCES" || (isUnreachable && !isLocal)) {
    return linkFault(
      "linkRejected",
      arp || isIPv6
        ? "a firewall rejects the connection."
        : "a firewall rejects the connection, or a router says that the host is off.",
      `Open TCP port ${port} in the firewall of the arbitrator's host, and in any on the way, this node's own too.`,
      said,
    );
  }
  if (isUnreachable || /^(ENETUNREACH|ENETDOWN|EADDRNOTAVAIL|EAFNOSUPPORT|EINVAL)$/.test(code)) {
    return linkFault(
      "linkNoRoute",
      isLocal
        ? "this node has no route to it."
        : "a router has no route to it, or a firewall says so.",
      `Check quorum.device.net.host, and the route: ${command("ip", "route", "get", address)}.`,
      said,
    );
  }
  return failed(error);
}

/** The system's error for a connection that stood. Undefined if the peer ended it. */
export function faultOfSocket(error: Error): LinkFault | undefined {
  const code = errorCode(error) ?? "";
  if (/^(ECONNRESET|EPIPE|ECONNABORTED)$/.test(code)) return undefined;
  if (!/^(ETIMEDOUT|EHOSTUNREACH|ENETUNREACH)$/.test(code)) return failed(error);
  return { ...FELL_SILENT, evidence: [`${code}, ${systemErrorText(error)}`] };
}

function failed(error: Error): LinkFault {
  return linkFault(
    "linkFailed",
    `the connection failed (${systemErrorText(error)}).`,
    "That is this node's own system's error: check its limits, network and firewall.",
  );
}

/** `silentServers`: those of DNS, if none of them answers. */
export function unresolved(
  { key, host }: { key: string; host: string },
  family: 0 | 4 | 6,
  silentServers?: readonly string[],
): LinkFault {
  const looked = `looked up ${JSON.stringify(host)}`;
  if (silentServers) {
    return linkFault(
      "linkDnsSilent",
      "its name does not resolve, since DNS does not answer.",
      `Mend DNS, or add the name to /etc/hosts. An address in ${key} keeps the vote independent of both.`,
      looked,
      ...(silentServers.length > 0 ? [`asked ${silentServers.join(", ")}`] : []),
    );
  }
  return linkFault(
    "linkNoSuchName",
    `its name does not resolve${family === 0 ? "" : ` to an IPv${family} address, as force_ip_version demands`}.`,
    `Correct ${key} and run \`corosync-cfgtool -R\`, or add the name to DNS or /etc/hosts.`,
    looked,
  );
}

/** By the first bytes, read as Latin-1. */
const SERVICES: readonly (readonly [RegExp, string])[] = [
  [/^SSH-/, "an SSH server"],
  [/^(HTTP\/|\s*<)/, "a web server"],
  // eslint-disable-next-line no-control-regex -- a TLS record starts with these
  [/^[\x15\x16]\x03/, "a server that starts with TLS, such as for HTTPS"],
  [/^220[ -]/, "a mail or FTP server"],
];

/** Its first bytes were no message of the protocol. */
export function wrongService(firstBytes: Buffer): LinkFault {
  const text = firstBytes.toString("latin1");
  const service = SERVICES.find(([pattern]) => pattern.test(text))?.[1];
  const shown = text.replace(/[^ -~]/g, (it) => `\\x${Buffer.from(it, "latin1").toString("hex")}`);
  return linkFault(
    "linkWrongService",
    `what answers is not a qnetd${service ? `, but ${service}` : ""}.`,
    `${CHECK_ADDRESS} Its usual port is 5403. On that host, \`ss -ltnp\` shows which program has the port.`,
    `it sent "${shown}"`,
  );
}

/** It speaks the protocol, but not as an arbitrator does. */
export function misbehaves(what: string, remedy = CHECK_ADDRESS): LinkFault {
  return linkFault("linkMisbehaves", what, remedy);
}
