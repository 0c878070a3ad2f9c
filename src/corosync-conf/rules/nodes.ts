import { isIP, isIPv4 } from "node:net";
import { UINT32_MAX } from "../../pure/setting-table.js";
import type { CmapSnapshot } from "./cmap.js";
import { type KeyReader, parseInteger } from "./key-reader.js";

export interface ListedNode {
  /** Such as `nodelist.node.0`. */
  readonly block: string;
  /** Undefined for an entry that is not reported to the arbitrator. Corosync counts its votes. */
  readonly nodeId: number | undefined;
  readonly votes: number;
}

/** Each node's block, in cmap's order, and whether it has a name or an address. */
function nodeBlocks(cmap: CmapSnapshot): Map<string, boolean> {
  const blocks = new Map<string, boolean>();
  for (const key of cmap.keys()) {
    const [, block, field] = /^(nodelist\.node\.\d+)\.(.+)$/.exec(key) ?? [];
    if (block === undefined || field === undefined) continue;
    blocks.set(block, blocks.get(block) === true || /^(name|ring\d+_addr)$/.test(field));
  }
  return blocks;
}

function derivesIds(cmap: CmapSnapshot): boolean {
  const transport = cmap.get("totem.transport");
  return transport === "udp" || transport === "udpu";
}

/** The host names whose IPv4 address is needed to tell a node's id. */
export function namesToResolve(cmap: CmapSnapshot): string[] {
  if (!derivesIds(cmap)) return [];
  const names = [...nodeBlocks(cmap).keys()]
    .filter((block) => parseInteger(cmap.get(`${block}.nodeid`) ?? "0", 0, 0) !== undefined)
    .flatMap((block) => cmap.get(`${block}.ring0_addr`) ?? [])
    .filter((address) => address !== "" && isIP(address) === 0);
  return [...new Set(names)];
}

/** Corosync's rule: link 0's IPv4 address, read as a big-endian number. */
export function idFromAddress(cmap: CmapSnapshot, address: string): number {
  const whole = address.split(".").reduce((sum, octet) => sum * 256 + Number(octet), 0);
  return cmap.get("totem.clear_node_high_bit") === "yes" ? whole % 2 ** 31 : whole;
}

function deriveNodeId(
  keys: KeyReader,
  block: string,
  addresses: ReadonlyMap<string, string>,
): number | undefined {
  const refuse = (why: string): undefined => {
    keys.error(`${block}.nodeid`, `This node has no id, and ${why}. Give it a nodeid above 0.`);
  };
  if (!derivesIds(keys.cmap)) return refuse("corosync derives ids only with udp or udpu");
  const host = keys.cmap.get(`${block}.ring0_addr`);
  if (host === undefined) return refuse("no ring0_addr to derive one from");
  const address = addresses.get(host) ?? host;
  if (!isIPv4(address)) {
    return refuse(`no IPv4 address is known for ${JSON.stringify(host)} to derive one from`);
  }
  const nodeId = idFromAddress(keys.cmap, address);
  if (nodeId === 0 || nodeId === UINT32_MAX) return refuse(`${address} gives no usable one`);
  return nodeId;
}

export function readNodes(keys: KeyReader, addresses: ReadonlyMap<string, string>): ListedNode[] {
  const nodes: ListedNode[] = [];
  const blockOfId = new Map<number, string>();
  const blocks = nodeBlocks(keys.cmap);
  for (const [block, identified] of blocks) {
    const votes = keys.tolerating(() => keys.integer(`${block}.quorum_votes`, 0, UINT32_MAX)) ?? 1;
    if (!identified) {
      keys.tolerate(
        block,
        "This node has neither an address nor a name. It can never join, yet corosync expects " +
          "its vote. Give it a ring0_addr, or remove it.",
      );
      nodes.push({ block, nodeId: undefined, votes });
      continue;
    }
    const idKey = `${block}.nodeid`;
    // To corosync, an id of 0 is no id.
    let nodeId = keys.integer(idKey, 0, UINT32_MAX) || undefined;
    if (!keys.refused(idKey)) nodeId ??= deriveNodeId(keys, block, addresses);
    nodes.push({ block, nodeId, votes });
    if (nodeId === undefined) continue;
    const twin = blockOfId.get(nodeId);
    if (twin === undefined) blockOfId.set(nodeId, block);
    else keys.tolerate(idKey, `Id ${nodeId} is also that of ${twin}. Give each node its own.`);
  }
  if (![...blocks.values()].includes(true)) {
    keys.error(
      "nodelist",
      "No node is listed, and the arbitrator decides from that list. Add a nodelist block with " +
        "a node block (nodeid and ring0_addr) for each node.",
    );
  }
  return nodes;
}
