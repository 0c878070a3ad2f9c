/** The nodes and links of a file, as corosync gathers them. */
import { type Address, parseAddress } from "../address.js";
import type { CmapSnapshot } from "../cmap.js";
import type { KeyReader } from "../key-reader.js";

export const LINKS_MAX = 8;

export interface Node {
  /** Such as `nodelist.node.0`. */
  readonly block: string;
  /** The key of its address on each link. */
  readonly links: ReadonlyMap<number, string>;
  /** A host finds its own entry by `name` or `ring0_addr`. */
  readonly isFindable: boolean;
}

export interface Layout {
  readonly transport: string;
  readonly nodes: readonly Node[];
  /** Those that corosync takes in: none, unless the first is findable. */
  readonly members: readonly Node[];
  /** For each link that an interface block brings into use, one of that block's keys. */
  readonly interfaces: ReadonlyMap<number, string>;
  /** Every link in use. */
  readonly links: readonly number[];
}

export function readLayout(cmap: CmapSnapshot): Layout {
  const transport = cmap.get("totem.transport") ?? "knet";
  const linksOf = new Map<string, Map<number, string>>();
  const interfaces = new Map<number, string>();
  for (const key of cmap.keys()) {
    const [, number, name] = /^totem\.interface\.(\d+)\.(.+)$/.exec(key) ?? [];
    if (name !== undefined && (transport !== "udp" || name === "bindnetaddr")) {
      interfaces.set(Number(number), key);
    }
    const [, block, link] = /^(nodelist\.node\.\d+)\.(?:ring(-?\d+)_addr$)?/.exec(key) ?? [];
    if (block === undefined) continue;
    const links = linksOf.get(block) ?? new Map<number, string>();
    linksOf.set(block, link === undefined ? links : links.set(Math.abs(Number(link)), key));
  }
  const nodes = [...linksOf].map(([block, links]) => {
    const isFindable = cmap.has(`${block}.name`) || cmap.has(`${block}.ring0_addr`);
    return { block, links, isFindable };
  });
  const isRead = nodes.some(({ block, isFindable }) => block === "nodelist.node.0" && isFindable);
  const links = new Set([...nodes.flatMap((node) => [...node.links.keys()]), ...interfaces.keys()]);
  return { transport, nodes, members: isRead ? nodes : [], interfaces, links: [...links] };
}

export function membersOn({ members }: Layout, link: number): Node[] {
  return members.filter(({ links }) => links.has(link));
}

/** Undefined when the key is absent, or corosync cannot read it, which is recorded. */
export function readAddress(keys: KeyReader, layout: Layout, key: string): Address | undefined {
  const text = keys.cmap.get(key);
  if (text === undefined) return undefined;
  const address = parseAddress(text);
  if (address === undefined) {
    keys.refuseValue(key, "one host name or address, with no port, brackets or quotes");
    return undefined;
  }
  const version = keys.cmap.get("totem.ip_version") ?? (layout.transport === "udp" ? "ipv4" : "");
  // Where IPv4 is asked for, the C library finds it inside a mapped address.
  if (version === "ipv4" && address.family === 6 && address.text.includes(".")) {
    return { family: 4, text: address.text };
  }
  if (version !== { 0: undefined, 4: "ipv6", 6: "ipv4" }[address.family]) return address;
  keys.refuse(
    key,
    `This is an IPv${address.family} address, and corosync uses only ${version}. Set totem.ip_version to ipv${address.family}, or change the address.`,
  );
  return undefined;
}
