/** What corosync demands of the node list. A file counts as refused if any of its nodes refuses it. */
import { UINT32_MAX } from "../../../pure/setting-table.js";
import { doubtAbout, isLoopback, parseAddress } from "../address.js";
import { type KeyReader, parseInteger } from "../key-reader.js";
import { idFromAddress } from "../nodes.js";
import { type Layout, LINKS_MAX, membersOn, type Node, readAddress } from "./layout.js";

/** The size of corosync's tables. The arbitrator takes more. */
export const NODES_MAX = 384;
const KNET_NODE_ID_MAX = 65_535;

export function checkMembers(keys: KeyReader, layout: Layout): void {
  const { nodes, members } = layout;
  if (!nodes.some(({ isFindable }) => isFindable)) {
    return keys.refuse(
      "nodelist",
      "No node has a name or a ring0_addr, by which corosync finds its own host. Add a nodelist " +
        "block with a node block (nodeid, name and ring0_addr) for each node.",
    );
  }
  if (layout.links.length === 0) {
    keys.refuse("nodelist", "No node has an address. Give each a ring0_addr.");
  }
  if (nodes.length > NODES_MAX) {
    const message = `${nodes.length} nodes are listed, and a cluster can have at most ${NODES_MAX}. Remove some.`;
    // Corosync does not count them, and writes past its tables: it may start, or fail anywhere.
    keys.error("nodelist", message);
  }
  if (members.length === 0) {
    keys.error(
      "nodelist.node.0",
      "Corosync ignores the whole list, as this first node has no name or ring0_addr. Give it them, or remove it.",
    );
    // Each node still reads its own addresses.
    for (const key of nodes.flatMap(({ links }) => [...links.values()]))
      readAddress(keys, layout, key);
  }
  checkIds(keys, layout);
  checkNames(keys, layout);
  for (const link of layout.links) checkLink(keys, layout, link);
}

/** Undefined where it has none, or only a lookup would tell. */
function idOf(keys: KeyReader, { transport, members }: Layout, node: Node): number | undefined {
  const key = `${node.block}.nodeid`;
  const written = parseInteger(keys.cmap.get(key) ?? "0", 0, UINT32_MAX);
  if (members.length === 0 || (!node.isFindable && node.links.size === 0))
    return written || undefined;
  if (
    transport === "knet" &&
    written !== undefined &&
    (written < 1 || written > KNET_NODE_ID_MAX)
  ) {
    if (written === 0 || node.links.size > 0) {
      keys.refuse(
        key,
        `With knet, every node needs a nodeid from 1 to ${KNET_NODE_ID_MAX}. Give it one.`,
      );
    }
  }
  if (written !== 0 || transport === "knet") return written || undefined;
  const address = parseAddress(keys.cmap.get(`${node.block}.ring0_addr`) ?? "");
  if (address?.family === 0) return undefined;
  const derived = address?.text.includes(".") ? idFromAddress(keys.cmap, address.text) : UINT32_MAX;
  if (derived !== UINT32_MAX) return derived;
  keys.refuse(key, "Corosync derives an id only from an IPv4 ring0_addr. Give this node a nodeid.");
  return undefined;
}

function checkIds(keys: KeyReader, layout: Layout): void {
  const blockOfId = new Map<number, string>();
  for (const node of layout.nodes) {
    const nodeId = idOf(keys, layout, node);
    if (nodeId === undefined) continue;
    const twin = blockOfId.get(nodeId);
    const message = `Id ${nodeId} is also that of ${twin}. Give each node its own.`;
    if (twin === undefined) blockOfId.set(nodeId, node.block);
    else keys.refuse(`${node.block}.nodeid`, message);
  }
}

function checkNames(keys: KeyReader, { nodes, members, links }: Layout): void {
  const keyOfName = new Map<string, string>();
  for (const node of nodes) {
    const key = `${node.block}.name`;
    const name = keys.cmap.get(key);
    if (name !== undefined) {
      const twin = keyOfName.get(name);
      if (twin)
        keys.error(
          key,
          `This is also ${twin}, so two hosts can take themselves for one node. Give each its own name.`,
        );
      keyOfName.set(name, key);
    } else if (node.links.size > 0 && !node.isFindable) {
      keys.refuse(key, "With no name or ring0_addr, this node cannot find itself. Give it a name.");
    } else if (node.links.size > 0 && links.length > 1 && members.length > 0) {
      keys.refuse(key, "With several links, corosync needs names. Give this node one.");
    }
  }
}

function checkLink(keys: KeyReader, layout: Layout, link: number): void {
  const present = membersOn(layout, link);
  const counts = new Set(layout.links.map((it) => membersOn(layout, it).length));
  const keyOfAddress = new Map<string, string>();
  let family = 0;
  for (const node of present.length > 0 ? layout.members : []) {
    const key = node.links.get(link);
    if (link >= LINKS_MAX) {
      if (key)
        keys.refuse(key, `Links are numbered from 0 to ${LINKS_MAX - 1}. Renumber this one.`);
      continue;
    }
    if (key === undefined) {
      if (!node.isFindable && node.links.size === 0) continue;
      const message = `Other nodes have a ring${link}_addr, and all need the same links. Add it here.`;
      // Its own corosync then has no port for the link, unless an interface block gives one.
      const isRefused = counts.size > 1 || !layout.interfaces.has(link);
      keys[isRefused ? "refuse" : "error"](`${node.block}.ring${link}_addr`, message);
      continue;
    }
    const address = readAddress(keys, layout, key);
    if (address === undefined) continue;
    family ||= address.family;
    const twin = keyOfAddress.get(address.text);
    const doubt = doubtAbout(keys.cmap.get(key) ?? "", address);
    if (![0, family].includes(address.family)) {
      keys.refuse(key, `This link is IPv${family} on an earlier node. Use one family on a link.`);
    } else if (twin !== undefined) {
      keys.error(key, `${address.text} is also ${twin}. Give each node its own address.`);
    } else if (doubt !== undefined) keys.error(key, doubt);
    else if (isLoopback(address) && present.length > 1) {
      keys.warn(
        key,
        "Nodes on other machines cannot reach a loopback address. Give one that they can.",
      );
    }
    keyOfAddress.set(address.text, key);
  }
}
