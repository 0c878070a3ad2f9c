/** What a member tells each of the others over their link, one line of JSON at a time. */
import { listOf, parseShaped, type Shape } from "../../pure/shape.js";
import type { PassKey } from "./passes.js";

export const BULLETIN_MS = 500;

export interface Bulletin {
  /** Its `--advertise`. */
  readonly address: string;
  readonly run: string;
  /** The term in which it is answering nodes just now. */
  readonly term: string | null;
  /** What it read last in etcd. When that changes, the others look for themselves. */
  readonly seen: string;
  /** The members that it has found running without `--etcd`. */
  readonly alone: readonly string[];
}

const BULLETIN: Shape = {
  address: "string",
  run: "string",
  term: (value) => value === null || typeof value === "string",
  seen: "string",
  alone: listOf("string"),
  key: { id: "string", secret: "string" },
};

export function formatBulletin(bulletin: Bulletin, key: PassKey): string {
  return `${JSON.stringify({ ...bulletin, key })}\n`;
}

export function parseBulletin(line: string): (Bulletin & { key: PassKey }) | undefined {
  return parseShaped(line, BULLETIN) as (Bulletin & { key: PassKey }) | undefined;
}
