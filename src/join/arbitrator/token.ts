/** The token: one word that a shell leaves alone, with all that a node needs to join. */
import { createHash } from "node:crypto";
import { INVITATION_ID_BYTES, SECRET_BYTES } from "../../protocol/values.js";
import { type Address, ADDRESSES_MAX, isSoundAddress } from "../core/address.js";

const PREFIX = "cv1_";
const HASH_BYTES = 32;
/** It tells a spoiled token from a wrong one. It is no defence. */
const CHECKSUM_BYTES = 4;
/** Room for the longest name and nine addresses of the longest kind. */
export const TOKEN_LENGTH_MAX = 4096;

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
  const takeText = (): string => take(take(1).readUInt8()).toString();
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

/** Takes it as it survives mail and editors: wrapped, quoted, in UTF-16, or with its command. */
export function parseToken(given: string): Token {
  const text = given.replace(/[^!-~]|["'`\\]/g, "");
  const [, version, encoded = ""] = /cv(\d+)_(.*)$/.exec(text.slice(0, 2 * TOKEN_LENGTH_MAX)) ?? [];
  if (text === "")
    throw new Error(
      'No token was given. Run "castvote invite NAME" on the arbitrator, and paste what it prints.',
    );
  if (version === undefined) throw spoiled(`it does not start with ${PREFIX}`);
  if (version !== "1")
    throw new Error(
      "The token is spoiled, or from a later castvote. Copy it again, or upgrade this node.",
    );
  if (text.length > TOKEN_LENGTH_MAX) throw spoiled(`it has over ${TOKEN_LENGTH_MAX} characters`);
  const bytes = Buffer.from(encoded, "base64url");
  const body = bytes.subarray(0, -CHECKSUM_BYTES);
  const isIntact = sha256(body).subarray(0, CHECKSUM_BYTES).equals(bytes.subarray(-CHECKSUM_BYTES));
  if (!isIntact || bytes.toString("base64url") !== encoded)
    throw spoiled("a part of it is missing or changed");
  return readBody(body);
}
