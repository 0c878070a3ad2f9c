/** What corosync demands of the interface blocks, and of the transport that they are for. */
import { isMulticast, parseAddress } from "../address.js";
import type { KeyReader } from "../key-reader.js";
import { type Layout, LINKS_MAX, membersOn, readAddress } from "./layout.js";

export function checkInterfaces(keys: KeyReader, layout: Layout): void {
  const { transport, links, members } = layout;
  if (["udp", "udpu"].includes(transport) && links.length > 1 && members.length > 0) {
    keys.refuse(
      "totem.transport",
      `Only knet has several links, and this file has ${links.length}. Use knet, or keep one link.`,
    );
  }
  const isListed = (link: number): boolean => layout.nodes.some((node) => node.links.has(link));
  for (const link of links) {
    const block = `totem.interface.${link}`;
    if (link >= LINKS_MAX && layout.interfaces.has(link)) {
      keys.refuse(block, `Links are numbered from 0 to ${LINKS_MAX - 1}. Lower its linknumber.`);
      continue;
    }
    if (!isListed(link) && links.some(isListed) && members.length > 0) {
      keys.refuse(
        block,
        `No node has a ring${link}_addr. Give each node one, or remove this block.`,
      );
    }
    checkSettings(keys, layout, link);
    if (transport === "udp") checkMulticast(keys, layout, link);
  }
}

function checkSettings(keys: KeyReader, layout: Layout, link: number): void {
  const block = `totem.interface.${link}`;
  const isAmong = (name: string, ...words: string[]): boolean =>
    !keys.cmap.has(`${block}.${name}`) ||
    words.some((it) => it === keys.cmap.get(`${block}.${name}`));
  if (!isAmong("knet_transport", "udp", "sctp")) {
    keys.refuseValue(`${block}.knet_transport`, "udp or sctp");
  }
  if (layout.transport !== "udp" && !isAmong("ttl", "1")) {
    keys.refuse(
      `${block}.ttl`,
      "Only multicast (transport: udp) has a ttl other than 1. Remove it.",
    );
  }
  if (["udp", "udpu"].includes(layout.transport) && !isAmong("knet_link_priority", "0", "1")) {
    keys.refuse(`${block}.knet_link_priority`, "Only knet has link priorities. Remove it.");
  }
  readAddress(keys, layout, `${block}.mcastaddr`);
  // A node's own address takes the place of these.
  const hasList = keys.cmap.has("nodelist.node.0.ring0_addr");
  const isReplaced = hasList || !keys.cmap.has("totem.interface.0.bindnetaddr");
  if (!isReplaced || layout.nodes.some((node) => node.isFindable && !node.links.has(link))) {
    readAddress(keys, layout, `${block}.bindnetaddr`);
  }
  for (const key of hasList ? [] : keys.cmap.keys()) {
    if (key.startsWith(`${block}.member.`)) readAddress(keys, layout, key);
  }
}

function checkMulticast(keys: KeyReader, layout: Layout, link: number): void {
  const key = `totem.interface.${link}.mcastaddr`;
  const isBroadcast = keys.cmap.get(`totem.interface.${link}.broadcast`) === "yes";
  const text = keys.cmap.get(key);
  if (text === undefined && !keys.cmap.has("totem.cluster_name") && !(isBroadcast && link === 0)) {
    keys.refuse(
      key,
      "Multicast needs an address. Set mcastaddr, or a cluster_name to derive one from.",
    );
  }
  if (isBroadcast) return;
  // Corosync derives an IPv6 group only for link 0.
  const group = parseAddress(text ?? (link === 0 ? "" : "239.192.0.0"));
  if (!group?.family) return;
  const ownKey = membersOn(layout, link)[0]?.links.get(link);
  const family = parseAddress(keys.cmap.get(ownKey ?? "") ?? "")?.family || group.family;
  if (family !== group.family) {
    keys.refuse(
      key,
      `The nodes have IPv${family} addresses. Set this to an IPv${family} multicast address.`,
    );
  } else if (!isMulticast(group)) {
    keys.refuseValue(key, "a multicast address, such as 239.255.1.1 or ff15::1");
  }
}
