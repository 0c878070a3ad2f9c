/** An address of the arbitrator, as a token has it and as corosync.conf gets it. */
import { isIP, isIPv6 } from "node:net";
import { FURTHER_HOSTS_MAX, splitEndpoint } from "../../corosync-conf/rules/hosts.js";
import { endpointOf } from "../../qdevice/core/paths/path.js";

/** `host` and the further hosts that corosync.conf can name. */
export const ADDRESSES_MAX = 1 + FURTHER_HOSTS_MAX;

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** It goes into corosync.conf, so nothing in it may end a line or start a block or a comment. */
export function isSoundAddress({ host, port }: Address): boolean {
  const isName = /^\w[\w.-]{0,252}$/.test(host) && !/^[\d.]+$/.test(host);
  const isWildcard = /^[0.:]+$/.test(host);
  const isLiteral = isIP(host) !== 0 && host.length < 80 && !isWildcard;
  return (isName || isLiteral) && Number.isInteger(port) && port > 0 && port < 65_536;
}

export function parseAddress(text: string, defaultPort: number): Address {
  const { host, digits } = isIPv6(text) ? { host: text } : splitEndpoint(text);
  const address = { host, port: digits === undefined ? defaultPort : Number(digits) };
  if (isSoundAddress(address)) return address;
  throw new Error(
    `Can't use ${JSON.stringify(text)} as the arbitrator's address. Give the host name or IP ` +
      "address by which the nodes reach it, as HOST, HOST:PORT or [IPV6]:PORT.",
  );
}

export function addressesInWords(addresses: readonly Address[]): string {
  return addresses.map(({ host, port }) => endpointOf(host, port)).join(" and ");
}
