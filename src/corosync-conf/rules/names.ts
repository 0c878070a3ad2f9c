import { isNodeName, type NodeNames } from "../../pure/node-names.js";
import { parseAddress } from "./address.js";
import type { CmapSnapshot } from "./cmap.js";
import type { ListedNode } from "./nodes.js";

export type NodeHosts = readonly { readonly nodeId: number; readonly hosts: readonly string[] }[];

/** Knet has up to eight links. */
const HOST_FIELDS = ["name", ...Array.from({ length: 8 }, (_, link) => `ring${link}_addr`)];

/** A node's `name`, or else its `ring0_addr` where that is a name. */
export function readNodeNames(cmap: CmapSnapshot, nodes: readonly ListedNode[]): NodeNames {
  const entries = nodes.flatMap(({ block, nodeId }): [number, string][] => {
    const name = cmap.get(`${block}.name`) ?? cmap.get(`${block}.ring0_addr`) ?? "";
    return nodeId !== undefined && isNodeName(name) ? [[nodeId, name]] : [];
  });
  return Object.fromEntries(entries);
}

/** Every name and address that the file gives to each node, in lower case. */
export function readNodeHosts(cmap: CmapSnapshot, nodes: readonly ListedNode[]): NodeHosts {
  const hostsOf = (block: string): string[] =>
    HOST_FIELDS.flatMap((field) => cmap.get(`${block}.${field}`)?.toLowerCase() ?? []);
  return nodes.flatMap(({ block, nodeId }) =>
    nodeId === undefined ? [] : [{ nodeId, hosts: hostsOf(block) }],
  );
}

/** The node that has one of these names or addresses in any spelling, if any. */
export function nodeAt(nodeHosts: NodeHosts, ...wanted: string[]): number | undefined {
  const fold = (host: string): string => parseAddress(host)?.text ?? host.toLowerCase();
  const folded = wanted.map(fold);
  return nodeHosts.find(({ hosts }) => hosts.some((host) => folded.includes(fold(host))))?.nodeId;
}
