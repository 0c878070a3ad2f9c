/** Small pieces of the sentences that both daemons write. */

import type { NodeNames } from "./node-names.js";

const NODES_NAMED_MAX = 16;

/** "node 1", or "nodes 1, 2, 3". With `names`, "nodes a, b, 3", but "node1" for that name. */
export function nodesInWords(nodeIds: readonly number[], names: NodeNames = {}): string {
  const named = nodeIds.slice(0, NODES_NAMED_MAX).map((nodeId) => `${names[nodeId] ?? nodeId}`);
  const saysNode = named.length > 0 && named.every((name) => /^node/i.test(name));
  const noun = saysNode ? "" : nodeIds.length === 1 ? "node " : "nodes ";
  const more = nodeIds.length - NODES_NAMED_MAX;
  return `${noun}${named.join(", ")}${more > 0 ? ` and ${more} more` : ""}`;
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

/** A command for a remedy, safe to paste whatever its words hold. Only its ends are backticks. */
export function command(...words: string[]): string {
  const escaped = (word: string): string =>
    word.replace(/[`'\\\p{Cc}\p{Cf}]/gu, (text) =>
      Buffer.from(text).toString("hex").replace(/../g, "\\x$&"),
    );
  const quoted = (word: string): string =>
    /[`\p{Cc}\p{Cf}]/u.test(word) ? `$'${escaped(word)}'` : shellWord(word);
  return `\`${words.map(quoted).join(" ")}\``;
}

export function capitalized(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** For a message that is to follow a colon. */
export function uncapitalized(text: string): string {
  return text.charAt(0).toLowerCase() + text.slice(1);
}

export function withFullStop(text: string): string {
  return text.endsWith(".") ? text : `${text}.`;
}
