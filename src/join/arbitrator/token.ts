/** The token: one word that a shell leaves alone, with all that a node needs to join. */
import { isUtf8 } from "node:buffer";
import { createHash } from "node:crypto";
import { INVITATION_ID_BYTES, SECRET_BYTES } from "../../protocol/values.js";
import { type Address, ADDRESSES_MAX, isSoundAddress } from "../core/address.js";

const PREFIX = "cv1_";
const HASH_BYTES = 32;
/** It tells a spoiled token from a wrong one. It is no defence. */
const CHECKSUM_BYTES = 4;
/** Room for the longest name and nine addresses of the longest kind. */
export const TOKEN_LENGTH_MAX = 4096;

/** What mail, editors and shells put around a word, or into it. */
const NOISE = /[^!-~]|["'`\\>]/;
/** Bounds the work for a text that is full of beginnings. */
const STARTS_MAX = 16;

export interface Token {
  readonly clusterName: string;
  readonly addresses: readonly Address[];
  /** The SHA-256 of the CA's certificate. */
  readonly authorityHash: Buffer;
  readonly id: string;
  readonly secret: Buffer;
}

export function sha256(bytes: Uint8Array): Buffer {
  return createHash("sha256").update(bytes).digest();
}

function withLength(text: string): Buffer {
  return Buffer.concat([Buffer.of(Buffer.byteLength(text)), Buffer.from(text)]);
}

export function formatToken({ clusterName, addresses, authorityHash, id, secret }: Token): string {
  const body = Buffer.concat([
    authorityHash,
    Buffer.from(id, "hex"),
    secret,
    withLength(clusterName),
    ...addresses.flatMap(({ host, port }) => [withLength(host), Buffer.of(port >> 8, port & 255)]),
  ]);
  return (
    PREFIX + Buffer.concat([body, sha256(body).subarray(0, CHECKSUM_BYTES)]).toString("base64url")
  );
}

/** No error repeats the text, which may hold a secret. */
function spoiled(why: string): Error {
  return new Error(
    `The token is spoiled: ${why}. Copy it again, whole, or get a new one with "castvote invite".`,
  );
}

function readBody(body: Buffer): Token {
  let at = 0;
  const take = (count: number): Buffer => {
    if (at + count > body.length) throw spoiled("it is cut short");
    return body.subarray(at, (at += count));
  };
  const takeText = (): string => {
    const bytes = take(take(1).readUInt8());
    if (!isUtf8(bytes)) throw spoiled("a name in it is not text");
    return bytes.toString();
  };
  const [authorityHash, id, secret] = [
    take(HASH_BYTES),
    take(INVITATION_ID_BYTES),
    take(SECRET_BYTES),
  ];
  const clusterName = takeText();
  const addresses: Address[] = [];
  do addresses.push({ host: takeText(), port: take(2).readUInt16BE() });
  while (at < body.length);
  if (addresses.length > ADDRESSES_MAX || !addresses.every(isSoundAddress))
    throw spoiled("its address is not one");
  if (!/^\P{Cc}+$/u.test(clusterName)) throw spoiled("its cluster name is not one");
  return { clusterName, addresses, authorityHash, id: id.toString("hex"), secret };
}

function intactBody(encoded: string): Buffer | undefined {
  const bytes = Buffer.from(encoded, "base64url");
  const body = bytes.subarray(0, -CHECKSUM_BYTES);
  const isIntact = sha256(body).subarray(0, CHECKSUM_BYTES).equals(bytes.subarray(-CHECKSUM_BYTES));
  return isIntact && bytes.toString("base64url") === encoded ? body : undefined;
}

/**
 * Takes it as it survives mail and editors: wrapped, quoted, in UTF-16, or among other words.
 * A wrapped token looks like several words, so only its checksum tells with which one it ends.
 */
export function parseToken(given: string): Token {
  const words = given.replaceAll("\0", "").split(NOISE).filter(Boolean);
  if (words.length === 0)
    throw new Error(
      'No token was given. Run "castvote invite NAME" on the arbitrator, and paste what it prints.',
    );
  const text = words.join("");
  let length = 0;
  const breaks = new Set(words.map((word) => (length += word.length)));
  const starts = [...text.matchAll(/cv\d{1,3}_/g)]
    .filter(({ index }) => breaks.has(index) || !/\w/.test(text[index - 1] ?? ""))
    .slice(0, STARTS_MAX);
  if (starts.length === 0) throw spoiled(`it does not start with ${PREFIX}`);
  const known = starts.filter(([prefix]) => prefix === PREFIX);
  if (known.length === 0)
    throw new Error(
      "The token is spoiled, or from a later castvote. Copy it again, or upgrade this node.",
    );
  const [body, ...others] = known.flatMap(({ index }) =>
    [...breaks]
      .filter((end) => end > index && end <= index + TOKEN_LENGTH_MAX)
      .flatMap((end) => intactBody(text.slice(index + PREFIX.length, end)) ?? []),
  );
  if (body === undefined) throw spoiled("a part of it is missing or changed");
  if (others.some((other) => !other.equals(body)))
    throw new Error("The text has more than one token. Give only the one that you mean.");
  return readBody(body);
}
