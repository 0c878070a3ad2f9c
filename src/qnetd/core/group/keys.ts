/** What the members write to etcd to choose their owner. Each value is JSON. */
import { parseShaped, type Shape } from "../../../pure/shape.js";

export const GROUP_VERSION = 1;

/** One shard has every cluster. Further ones would each have an owner and a pulse of their own. */
const SHARD = "shards/0/";

export const KEYS = {
  charter: "group",
  owner: `${SHARD}owner`,
  /** The owner renews its term by writing here what nobody has written before. */
  pulse: `${SHARD}pulse`,
  /** Followed by a member's address. */
  members: "members/",
} as const;

export const MEMBERS_MAX = 16;

/** Says which group has this prefix. */
export interface Charter {
  readonly version: number;
  readonly id: string;
  /** The SHA-256 of its CA's public key. */
  readonly authority: string;
}

export interface OwnerRecord {
  /** Sixteen random hexadecimal digits, so no record is ever written twice. */
  readonly term: string;
  /** Null where a member has found no record, and has put this in its place. */
  readonly member: string | null;
  readonly ttlMs: number;
  /** The owner has stopped answering, so its successor need not wait. */
  readonly released: boolean;
}

/** What a member writes about itself at every beat. */
export interface Note {
  /** Names one run of its daemon. */
  readonly run: string;
  readonly beat: number;
  readonly version: string;
  /** The newest term that this run has seen begin. */
  readonly term: string | null;
  /** The members whose ports it cannot reach. */
  readonly misses: readonly string[];
  readonly stopped: boolean;
}

const isTextOrNull = (value: unknown): boolean => value === null || typeof value === "string";
const TTL_MS_MAX = 60_000;

const CHARTER: Shape = { version: "number", id: "string", authority: "string" };
const OWNER_RECORD: Shape = {
  term: "string",
  member: isTextOrNull,
  ttlMs: (value) => typeof value === "number" && value <= TTL_MS_MAX,
  released: "boolean",
};
const NOTE: Shape = {
  run: "string",
  beat: "number",
  version: "string",
  term: isTextOrNull,
  misses: (value) => Array.isArray(value) && value.every((it) => typeof it === "string"),
  stopped: "boolean",
};

export function parseCharter(text: string = ""): Charter | undefined {
  return parseShaped(text, CHARTER) as Charter | undefined;
}

export function formatCharter(id: string, authority: string): string {
  return JSON.stringify({ version: GROUP_VERSION, id, authority } satisfies Charter);
}

export function parseOwnerRecord(text: string = ""): OwnerRecord | undefined {
  return parseShaped(text, OWNER_RECORD) as OwnerRecord | undefined;
}

export function parseNote(text: string = ""): Note | undefined {
  return parseShaped(text, NOTE) as Note | undefined;
}
