/** The names that corosync.conf gives to nodes. They are only ever shown, and decide nothing. */

/** By node id. */
export type NodeNames = Readonly<Record<number, string>>;

export const NAMES_BYTES_MAX = 2048;

/** As a host is named. A bare number could pass for another node's id. */
export function isNodeName(text: string): boolean {
  return /^\w[\w.-]{0,62}$/.test(text) && !/^[\d.]+$/.test(text);
}

/** Such as `1=a 2=b`. Names past the limit are left out. */
export function formatNames(names: NodeNames): string {
  let text = "";
  for (const [nodeId, name] of Object.entries(names)) {
    const longer = `${text}${text && " "}${nodeId}=${name}`;
    if (longer.length > NAMES_BYTES_MAX) break;
    text = longer;
  }
  return text;
}

/** Leaves out whatever `formatNames` would not have written. */
export function parseNames(text: string): NodeNames {
  if (text.length > NAMES_BYTES_MAX) return {};
  const entries = text.split(" ").flatMap((word): [number, string][] => {
    const [, nodeId, name = ""] = /^(\d{1,10})=(.*)$/.exec(word) ?? [];
    return isNodeName(name) ? [[Number(nodeId), name]] : [];
  });
  return Object.fromEntries(entries);
}
