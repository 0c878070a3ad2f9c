/** The register as a group stores it in etcd: a key for each cluster, and a journal of the writes. */
import { foldName } from "../../../protocol/values.js";
import { isShaped, listOf, parseShaped, type Shape } from "../../../pure/shape.js";
import { RECORD, REGISTER_VERSION } from "./format.js";
import type { ClusterRecord } from "./register.js";

export const REGISTER_KEYS = {
  /** The id of the last write. Every write compares and swaps it, so all have one order. */
  head: "register/head",
  journal: "register/journal",
  clusters: "register/clusters/",
} as const;

const JOURNAL_WRITES_MAX = 64;
const WRITE_KEYS_LENGTH_MAX = 1024;

export interface Write {
  /** Random, so that it tells one history from another after etcd was restored or wiped. */
  readonly id: string;
  /** Null if they are too many to list. */
  readonly keys: readonly string[] | null;
}

const JOURNAL: Shape = {
  writes: listOf({
    id: "string",
    keys: (value) => value === null || isShaped(value, listOf("string")),
  }),
};

/** It is plain ASCII that a shell leaves alone, whatever the name holds. */
export function keyOfCluster(name: string): string {
  const escape = (unit: string): string => `%${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return REGISTER_KEYS.clusters + foldName(name).replace(/[^a-z0-9._-]/g, escape);
}

/** What is wrong with a value that a later release wrote, to follow a colon. */
export function laterVersionIn(text: string): string | undefined {
  const value = parseShaped(text, { version: "number" }) as { version: number } | undefined;
  return value && value.version > REGISTER_VERSION
    ? `it has format version ${value.version}, from a later castvote than this`
    : undefined;
}

export function formatRecord(cluster: ClusterRecord): string {
  return JSON.stringify({ version: REGISTER_VERSION, cluster });
}

/** Undefined unless it is a sound record that belongs under this key. */
export function parseRecord(key: string, text: string): ClusterRecord | undefined {
  const shape = { version: (value: unknown) => value === REGISTER_VERSION, cluster: RECORD };
  const value = parseShaped(text, shape) as { cluster: ClusterRecord } | undefined;
  return value && keyOfCluster(value.cluster.name) === key ? value.cluster : undefined;
}

export function formatJournal(writes: readonly Write[]): string {
  return JSON.stringify({ version: REGISTER_VERSION, writes });
}

/** A damaged one is empty, which only makes its reader fetch every record. */
export function parseJournal(text: string = ""): readonly Write[] {
  const value = parseShaped(text, JOURNAL) as { writes: Write[] } | undefined;
  return value?.writes.slice(-JOURNAL_WRITES_MAX).map(({ id, keys }) => writeOf(id, keys)) ?? [];
}

function writeOf(id: string, keys: readonly string[] | null): Write {
  const isShort = keys !== null && keys.join().length <= WRITE_KEYS_LENGTH_MAX;
  return { id, keys: isShort ? keys : null };
}

export function withWrite(writes: readonly Write[], id: string, keys: readonly string[]): Write[] {
  return [...writes, writeOf(id, keys)].slice(-JOURNAL_WRITES_MAX);
}

/** The keys that changed between two heads. Undefined if the journal does not tell. */
export function keysBetween(
  writes: readonly Write[],
  from: string | undefined,
  to: string | undefined,
): string[] | undefined {
  const start = writes.findIndex(({ id }) => id === from);
  const later = writes.slice(start + 1);
  if (start < 0 || writes.at(-1)?.id !== to || later.some(({ keys }) => keys === null))
    return undefined;
  return later.flatMap(({ keys }) => keys ?? []);
}
