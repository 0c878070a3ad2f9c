// The one place that reads the files that users bring.

import type { X509Certificate } from "node:crypto";
import { closeSync, openSync, readSync } from "node:fs";
import { fileError, isFileError } from "../runtime/file-error.js";
import { type CertificateRequest, parseRequest } from "./certificates.js";
import { type Kind, parseCertificate, valuesOf } from "./encoding.js";
import { Flaw, flawOf } from "./flaw.js";
import { type Bundle, parsePkcs12 } from "./pkcs12.js";

/** A bundle grows by about 2 kB with each renewal. */
const INPUT_BYTES_MAX = 1024 * 1024;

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
    throw new Flaw(`it is larger than ${INPUT_BYTES_MAX} bytes`);
  } finally {
    closeSync(descriptor);
  }
}

function readAll<T>(path: string, kind: Kind, wanted: string, parse: (der: Buffer) => T): T[] {
  try {
    return valuesOf(readBounded(path), kind).map(parse);
  } catch (error) {
    if (isFileError(error)) throw fileError(error, path, "read");
    throw unusableFile(path, `${flawOf(error)}. Give an intact copy of ${wanted}.`, error);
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
  const all = readAll(path, "a certificate", wanted, parseCertificate);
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
