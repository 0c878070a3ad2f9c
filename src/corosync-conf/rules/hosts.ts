import { isIP, isIPv6 } from "node:net";
import type { ArbitratorHost } from "./device-config.js";
import { type KeyReader, parseInteger } from "./key-reader.js";

export const HOST_KEY = "quorum.device.net.host";
export const FURTHER_HOST_PREFIX = `${HOST_KEY}_`;
export const FURTHER_HOSTS_MAX = 8;

function isHost(text: string): boolean {
  return isIPv6(text.replace(/%[^\s#]+$/, "")) || /^[^\s\p{Cc}#:/"'[\]]+$/u.test(text);
}

export function readHost(keys: KeyReader, forced: 0 | 4 | 6): string {
  if (!keys.cmap.has(HOST_KEY)) {
    keys.error(HOST_KEY, 'The arbitrator is not named. Put "host: ADDRESS" in the net block.');
  }
  const expected = "the arbitrator's host name or address, with no port, brackets or quotes";
  const host = keys.value(HOST_KEY, expected, (text) => (isHost(text) ? text : undefined));
  return (host && inIpVersion(keys, HOST_KEY, host, forced)) ?? "";
}

/** Takes HOST, HOST:PORT or [IPV6]:PORT apart. Anything else has an empty host. */
export function splitEndpoint(text: string): { host: string; digits: string | undefined } {
  const [, bracketed, bare, digits] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(text) ?? [];
  return { host: bracketed ?? bare ?? "", digits };
}

function parseEndpoint(text: string, port: number): Omit<ArbitratorHost, "key"> | undefined {
  if (isHost(text)) return { host: text, port };
  const { host, digits } = splitEndpoint(text);
  const ownPort = digits === undefined ? port : parseInteger(digits, 1, 65_535);
  return isHost(host) && ownPort !== undefined ? { host, port: ownPort } : undefined;
}

/** The usable `host_NAME` keys, in the order of their names. */
export function readFurtherHosts(
  keys: KeyReader,
  port: number,
  forced: 0 | 4 | 6,
): ArbitratorHost[] {
  const names = [...keys.cmap.keys()].filter((key) => key.startsWith(FURTHER_HOST_PREFIX)).sort();
  if (names.length > FURTHER_HOSTS_MAX) {
    keys.error(
      `${FURTHER_HOST_PREFIX}NAME`,
      `${names.length} further hosts are more than the limit of ${FURTHER_HOSTS_MAX}, and the rest are not used. Remove some.`,
    );
  }
  return names.slice(0, FURTHER_HOSTS_MAX).flatMap((key) => {
    const expected = "HOST, HOST:PORT or [IPV6]:PORT";
    const endpoint = keys.value(key, expected, (text) => parseEndpoint(text, port));
    const host = endpoint && inIpVersion(keys, key, endpoint.host, forced);
    return endpoint && host !== undefined ? { key, host, port: endpoint.port } : [];
  });
}

/** An address written out needs no lookup, so nothing else would hold it to the IP version. */
function inIpVersion(
  keys: KeyReader,
  key: string,
  written: string,
  forced: 0 | 4 | 6,
): string | undefined {
  // The C library, and so stock, finds the IPv4 address inside a mapped one.
  const host = forced === 4 ? written.replace(/^::ffff:(?=\d+\.)/i, "") : written;
  const version = isIP(host);
  if (forced === 0 || version === 0 || version === forced) return host;
  keys.error(
    key,
    `This is an IPv${version} address, but force_ip_version is ${forced}. Change one of them.`,
  );
  return undefined;
}
