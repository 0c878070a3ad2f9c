/** Small pieces of the sentences that both daemons write. */

const NODES_NAMED_MAX = 16;

/** "node 1", or "nodes 1, 2, 3". */
export function nodesInWords(nodeIds: readonly number[]): string {
  const named = nodeIds.slice(0, NODES_NAMED_MAX).join(", ");
  const more = nodeIds.length - NODES_NAMED_MAX;
  return `${nodeIds.length === 1 ? "node" : "nodes"} ${named}${more > 0 ? ` and ${more} more` : ""}`;
}

export function secondsInWords(durationMs: number): string {
  return `${(Math.max(0, durationMs) / 1000).toFixed(1)} s`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** Text as one word for a POSIX shell. */
export function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}

export function capitalized(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
