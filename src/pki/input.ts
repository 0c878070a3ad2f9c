// The one place that reads the files that users bring.

import { X509Certificate } from "node:crypto";
import { closeSync, openSync, readSync } from "node:fs";
import { errorMessage } from "../pure/errors.js";
import { at, parseAsn1 } from "./asn1.js";
import { type CertificateRequest, parseRequest } from "./certificates.js";
import { type Bundle, parsePkcs12 } from "./pkcs12.js";

/** A bundle grows by about 2 kB with each renewal. */
const INPUT_BYTES_MAX = 1024 * 1024;
const PEM_BLOCK = /-----BEGIN[^-]+-----([^-]*)-----END/g;
const [INTEGER, OID, SEQUENCE] = [0x02, 0x06, 0x30];

type Kind = "a certificate" | "a certificate request" | "a PKCS #12 bundle" | "a private key";

export function unusableFile(path: string, causeAndRemedy: string, cause?: unknown): Error {
  return new Error(`Can't use ${path}: ${causeAndRemedy}`, { cause });
}

/** Reads a file or a pipe, up to the limit. */
function readBounded(path: string): Buffer {
  const buffer = Buffer.alloc(INPUT_BYTES_MAX + 1);
  const descriptor = openSync(path, "r");
  try {
    for (let size = 0; size < buffer.length;) {
      const count = readSync(descriptor, buffer, size, buffer.length - size, null);
      if (count === 0) return buffer.subarray(0, size);
      size += count;
    }
    throw new Error(`it is larger than ${INPUT_BYTES_MAX} bytes`);
  } finally {
    closeSync(descriptor);
  }
}

/** The DER values in a file: its PEM blocks, or else the file itself. */
function derValues(data: Buffer): Buffer[] {
  if (data.length === 0) throw new Error("it is empty");
  // PEM is ASCII, so dropping every other byte undoes any byte-order mark, UTF-16 or UTF-32.
  const text = data.toString("latin1").replace(/[^!-~]/g, "");
  if (!text.includes("-----BEGIN")) {
    if (data[0] !== SEQUENCE) throw new Error("it is neither PEM nor DER");
    return [data];
  }
  const blocks = [...text.matchAll(PEM_BLOCK)].map(([, body]) => Buffer.from(body ?? "", "base64"));
  if (blocks.length === 0) throw new Error("its PEM text is cut short or damaged");
  return blocks;
}

function kindOf(der: Buffer): Kind {
  const value = parseAsn1(der);
  const first = at(value, 0);
  if (first.tag === INTEGER) return first.bytes[0] === 3 ? "a PKCS #12 bundle" : "a private key";
  if (at(first, 0).tag === OID) return "a private key";
  return first.children.length <= 4 ? "a certificate request" : "a certificate";
}

function readAll<T>(path: string, kind: Kind, wanted: string, parse: (der: Buffer) => T): T[] {
  try {
    const values = derValues(readBounded(path));
    const matching = values.filter((der) => kindOf(der) === kind);
    if (matching.length > 0) return matching.map(parse);
    throw new Error(`it is ${values.map(kindOf).join(" and ")}, not ${kind}`);
  } catch (error) {
    throw unusableFile(path, `${errorMessage(error)}. Give an intact copy of ${wanted}.`, error);
  }
}

/** The single item of a file, where choosing among several would be a guess. */
export function onlyOne<T>(path: string, items: readonly T[], what: string): T {
  const [item] = items;
  if (item !== undefined && items.length === 1) return item;
  throw unusableFile(path, `it holds ${items.length} ${what}. Give a file with one.`);
}

/** `wanted` tells the user which file to bring instead. */
export function readCertificates(path: string, wanted: string): X509Certificate[] {
  const all = readAll(path, "a certificate", wanted, (der) => new X509Certificate(der));
  return [...new Map(all.map((entry) => [entry.fingerprint256, entry])).values()];
}

export function readRequest(path: string): CertificateRequest {
  const wanted = 'the qdevice-net-node.crq that "qdevice-net-certutil -r" made';
  return onlyOne(path, readAll(path, "a certificate request", wanted, parseRequest), "requests");
}

export function readBundle(path: string): Bundle {
  const wanted = 'the qdevice-net-node.p12 that "qdevice-net-certutil -M" made';
  return onlyOne(path, readAll(path, "a PKCS #12 bundle", wanted, parsePkcs12), "bundles");
}
