/** What the C library makes of a name or an address, as far as that needs no lookup. */
import { isIPv6 } from "node:net";

export type Address =
  | { readonly family: 4 | 6; readonly text: string; readonly zone?: string | undefined }
  /** A host name, of which only a lookup tells the family. */
  | { readonly family: 0; readonly text: string };

/** As `inet_aton`: a part may be octal or hexadecimal, and the last fills the bytes that are left. */
function parseIPv4(text: string): string | undefined {
  const parts = text.split(".");
  if (parts.length > 4 || !parts.every((it) => /^(0[0-7]*|[1-9]\d*|0x[\da-f]+)$/.test(it))) {
    return undefined;
  }
  let whole = 0;
  for (const [index, part] of parts.entries()) {
    const value = /^0\d/.test(part) ? parseInt(part, 8) : Number(part);
    const span = index === parts.length - 1 ? 256 ** (4 - index) : 256;
    if (value >= span) return undefined;
    whole = whole * span + value;
  }
  return [24, 16, 8, 0].map((shift) => (whole >>> shift) & 255).join(".");
}

/** `text` is in one spelling for each address or name. Undefined for what no lookup can find. */
export function parseAddress(written: string): Address | undefined {
  const text = written.toLowerCase();
  const [, bare = "", zone] = /^([^%]*)(?:%([^\s#%]+))?$/.exec(text) ?? [];
  if (isIPv6(bare)) {
    const short = new URL(`http://[${bare}]`).hostname.slice(1, -1);
    const [, high, low] = /^::ffff:(\w+):(\w+)$/.exec(short) ?? [];
    const mapped = low && parseIPv4(`0x${high}${low.padStart(4, "0")}`);
    return { family: 6, text: mapped ?? short, zone };
  }
  const dotted = parseIPv4(text);
  if (dotted !== undefined) return { family: 4, text: dotted };
  const name = text.replace(/\.$/, "");
  const isName = /^\w[\w-]{0,62}(\.[\w-]{1,63})*$/.test(name) && !/^[\d.]+$/.test(name);
  return isName ? { family: 0, text: name } : undefined;
}

export function isLoopback({ family, text }: Address): boolean {
  if (family !== 0) return text === "::1" || text.startsWith("127.");
  return /^(ip6-)?localhost[46]?(\.localdomain[46]?)?$|\.localhost$/.test(text);
}

/** Whether it is loopback as written, with no lookup. */
export function isLocal(host: string): boolean {
  const address = parseAddress(host);
  return address !== undefined && isLoopback(address);
}

/** A name without its domain. An address stays whole. */
export function shortName(host: string): string {
  return parseAddress(host)?.family === 0 ? host.replace(/\..*/, "") : host;
}

export function isMulticast({ family, text }: Address): boolean {
  return family !== 0 && /^(22[4-9]\.|23\d\.|ff\w\w:)/.test(text);
}

/** Why an address that can be read is not one host's, or not the one that it seems to be. */
export function doubtAbout(written: string, address: Address): string | undefined {
  const { family, text } = address;
  if (family === 4 && text !== written) {
    return `${written} is read as ${text}. Write all four numbers, with no zero before any.`;
  }
  if (isMulticast(address) || ["0.0.0.0", "::", "255.255.255.255"].includes(text)) {
    return `${written} is not the address of one host. Give the host's own.`;
  }
  return undefined;
}
