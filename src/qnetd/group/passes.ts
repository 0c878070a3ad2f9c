/**
 * A standby passes a node on over plain TCP, since the node's own TLS goes from end to end. The
 * node's address goes first, signed with a key that the standby got over its link to the owner.
 */
import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { encode } from "../../protocol/codec.js";
import { parseShaped, type Shape } from "../../pure/shape.js";
import { randomId } from "../../runtime/random-id.js";
import type { Origin } from "../shell/origin.js";

const SIGNATURE_BYTES = 32;
/** By how many others a pass may be overtaken on its way. */
const WINDOW = 65_536;

/** It lasts as long as the link that it came over. */
export interface PassKey {
  readonly id: string;
  readonly secret: string;
}

interface Pass extends Origin {
  readonly keyId: string;
  /** Counts up from 1, so that a copy of a pass is worth nothing. */
  readonly number: number;
}

const PASS: Shape = {
  keyId: "string",
  number: (value) => Number.isSafeInteger(value),
  host: "string",
  port: "number",
  isLocal: "boolean",
};

function signatureOf(text: Uint8Array, { secret }: PassKey): Buffer {
  return createHmac("sha256", secret).update(text).digest();
}

export class PassWriter {
  private number = 0;

  constructor(private readonly key: PassKey) {}

  /** The frame that goes before the node's own bytes. */
  frameFor(origin: Origin): Buffer {
    const pass: Pass = { ...origin, keyId: this.key.id, number: ++this.number };
    const text = Buffer.from(JSON.stringify(pass));
    const relayedFor = Buffer.concat([signatureOf(text, this.key), text]);
    return encode({ type: "preinit", relayedFor });
  }
}

export class PassReader {
  private readonly keys = new Map<string, { key: PassKey; used?: Float64Array }>();

  issue(): PassKey {
    const key = { id: randomId(), secret: randomBytes(32).toString("hex") };
    this.keys.set(key.id, { key });
    return key;
  }

  withdraw({ id }: PassKey): void {
    this.keys.delete(id);
  }

  /** Undefined unless a member signed it, and it has not been seen before. */
  read(relayedFor: Uint8Array): Origin | undefined {
    const text = relayedFor.subarray(SIGNATURE_BYTES);
    const pass = parseShaped(Buffer.from(text).toString(), PASS) as Pass | undefined;
    const issued = pass && this.keys.get(pass.keyId);
    if (!pass || !issued) return undefined;
    const signature = relayedFor.subarray(0, SIGNATURE_BYTES);
    if (!timingSafeEqual(signature, signatureOf(text, issued.key))) return undefined;
    const { number, host, port, isLocal } = pass;
    const used = (issued.used ??= new Float64Array(WINDOW));
    if (number <= (used[number % WINDOW] ?? Infinity)) return undefined;
    used[number % WINDOW] = number;
    return { host, port, isLocal };
  }
}
