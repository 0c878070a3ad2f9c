// A reader for the few structures that node:crypto does not open. It spares the process that
// reads an NSS database the time node-forge takes to load.

import { Flaw } from "./flaw.js";

export interface Asn1 {
  readonly tag: number;
  /** The content; for a constructed value, that of its parts joined, as BER splits strings. */
  readonly bytes: Buffer;
  readonly children: readonly Asn1[];
  /** The whole value as it was written, with its tag and length. */
  readonly encoded: Buffer;
}

const CONSTRUCTED = 0x20;
const INDEFINITE_LENGTH = 0x80;
const DEPTH_MAX = 32;

/** Parses the DER or BER value at the start of `data`. */
export function parseAsn1(data: Buffer): Asn1 {
  let offset = 0;
  function take(count: number): Buffer {
    if (offset + count > data.length)
      throw new Flaw("it ends early, so it was cut short or altered");
    return data.subarray(offset, (offset += count));
  }
  function value(depth: number): Asn1 {
    if (depth > DEPTH_MAX) throw new Error("the data is nested too deeply");
    const start = offset;
    const tag = take(1).readUInt8();
    const first = take(1).readUInt8();
    const length = first > 0x80 ? take(first - 0x80).readUIntBE(0, first - 0x80) : first;
    if (!(tag & CONSTRUCTED))
      return { tag, bytes: take(length), children: [], encoded: data.subarray(start, offset) };
    const children: Asn1[] = [];
    if (first === INDEFINITE_LENGTH) {
      for (let next = value(depth + 1); next.tag !== 0; next = value(depth + 1))
        children.push(next);
    } else {
      const end = offset + length;
      while (offset < end) children.push(value(depth + 1));
    }
    const bytes = Buffer.concat(children.map((part) => part.bytes));
    return { tag, bytes, children, encoded: data.subarray(start, offset) };
  }
  return value(0);
}

/** The value reached by taking each numbered child in turn. */
export function at(value: Asn1, ...path: number[]): Asn1 {
  return path.reduce((parent, index) => {
    const child = parent.children[index];
    if (!child) throw new Error("a field is missing");
    return child;
  }, value);
}

export function integerOf(value: Asn1): number {
  return value.bytes.readUIntBE(0, value.bytes.length);
}

/** An object identifier in dotted form. */
export function oidOf(value: Asn1): string {
  const arcs: number[] = [];
  let arc = 0;
  for (const byte of value.bytes) {
    arc = arc * 128 + (byte & 0x7f);
    if (byte & 0x80) continue;
    if (arcs.length > 0) arcs.push(arc);
    else arcs.push(Math.min(2, Math.floor(arc / 40)), arc < 80 ? arc % 40 : arc - 80);
    arc = 0;
  }
  return arcs.join(".");
}
