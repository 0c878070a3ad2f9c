/** What corosync itself demands of a whole file. A running daemon never meets these mistakes. */
import { isIP } from "node:net";
import type { KeyReader } from "./key-reader.js";

interface Node {
  readonly block: string;
  /** Addresses by key, such as `ring0_addr`. */
  readonly links: Map<string, string>;
}

export function checkCluster(keys: KeyReader, hasDevice: boolean): void {
  if (keys.cmap.get("totem.version") !== "2") {
    keys.error("totem.version", 'Corosync will not start without "version: 2" in the totem block.');
  }
  if (hasDevice && !keys.cmap.has("quorum.provider")) {
    keys.error(
      "quorum.provider",
      'A device needs votequorum. Put "provider: corosync_votequorum" in the quorum block.',
    );
  }
  checkCrypto(keys);
  checkLinks(keys);
}

function checkCrypto(keys: KeyReader): void {
  const secauth = keys.cmap.get("totem.secauth") === "on";
  const isOn = (key: string): boolean => (keys.cmap.get(key) ?? (secauth ? "" : "none")) !== "none";
  const transport = keys.cmap.get("totem.transport");
  if (isOn("totem.crypto_cipher") && !isOn("totem.crypto_hash")) {
    keys.error("totem.crypto_cipher", 'A cipher needs a hash. Set "crypto_hash: sha256".');
  } else if (isOn("totem.crypto_hash") && (transport === "udp" || transport === "udpu")) {
    keys.error(
      "totem.transport",
      "Only knet can encrypt or sign. Use knet, or remove secauth, crypto_cipher and crypto_hash.",
    );
  }
}

function nodesWithLinks({ cmap }: KeyReader): Node[] {
  const nodes = new Map<string, Node>();
  for (const [key, address] of cmap) {
    const [, block, link] = /^(nodelist\.node\.\d+)\.(?:(ring[0-7]_addr)|name)$/.exec(key) ?? [];
    if (block === undefined) continue;
    const node = nodes.get(block) ?? { block, links: new Map<string, string>() };
    if (link !== undefined) node.links.set(link, address);
    nodes.set(block, node);
  }
  return [...nodes.values()];
}

function checkLinks(keys: KeyReader): void {
  const nodes = nodesWithLinks(keys);
  const links = new Set(nodes.flatMap((node) => [...node.links.keys()]));
  for (const { block } of links.size > 1 ? nodes : []) {
    if (keys.cmap.has(`${block}.name`)) continue;
    keys.error(`${block}.name`, "With several links, corosync needs names. Give this node one.");
  }
  for (const link of links) {
    const keyOfAddress = new Map<string, string>();
    let family = 0;
    for (const node of nodes) {
      const key = `${node.block}.${link}`;
      const address = node.links.get(link);
      if (address === undefined) {
        keys.error(key, `Other nodes have a ${link}, and all need the same links. Add it here.`);
        continue;
      }
      family ||= isIP(address);
      const twin = keyOfAddress.get(address);
      if (!/^[^\s#"'[\]/,;]+$/.test(address)) {
        keys.value(key, "one host name or address, with no brackets or quotes", () => undefined);
      } else if (twin !== undefined) {
        keys.error(key, `${address} is also ${twin}. Give each node its own address.`);
      } else if (![0, family].includes(isIP(address))) {
        keys.error(key, `This link is IPv${family} on an earlier node. Use one family on a link.`);
      }
      keyOfAddress.set(address, key);
    }
  }
}
