/** Keeps a web page from reading a loopback server by pointing its own DNS name at 127.0.0.1. */
import { isIPv4, isIPv6 } from "node:net";

function isLoopback(address: string): boolean {
  return address === "::1" || /^(::ffff:)?127\./.test(address);
}

function plainName(name: string): string {
  return name.toLowerCase().replace(/\.$/, "");
}

/** Why a request with this Host header is refused, if it is. `givenHost` is that of `--http`. */
export function faultOfHost(
  header: string | undefined,
  givenHost: string,
  boundAddress: string,
): string | undefined {
  // Browsers always send the header, and some health checks never do.
  if (!header || !isLoopback(boundAddress)) return undefined;
  const [, ipv6 = "", name = ""] = /^(?:\[(.+)\]|([^:]+))(?::\d*)?$/.exec(header) ?? [];
  if (isIPv6(ipv6) || isIPv4(name)) return undefined;
  if (["localhost", plainName(givenHost)].includes(plainName(name))) return undefined;
  return (
    `This server listens on loopback only, and does not answer to the name ${JSON.stringify(header)}, ` +
    "so that no web site can read it through a browser on this host. Ask for localhost or an IP " +
    'address, or have the proxy in front of it send "Host: localhost".'
  );
}
