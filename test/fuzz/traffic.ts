/** Arbitrary traffic, mostly near enough to the real thing to get past the first checks. */
import fc from "fast-check";
import { CASTVOTE_CAPABILITIES } from "../../src/protocol/capabilities.js";
import { encode } from "../../src/protocol/codec.js";
import { FrameReader } from "../../src/protocol/frames.js";
import { MESSAGE_TYPES, type Frame, type Message } from "../../src/protocol/messages.js";
import * as values from "../../src/protocol/values.js";

const mostly = (usual, odd) => fc.oneof({ weight: 15, arbitrary: usual }, odd);
const keyOf = (table) => fc.constantFrom(...Object.keys(table));
const u32 = mostly(fc.integer({ min: 1, max: 3 }), fc.constantFrom(0, 2 ** 31, 2 ** 32 - 1));
const u64 = mostly(fc.constantFrom(4n, 4n, 8n), fc.constantFrom(0n, 2n ** 64n - 1n));
const duration = mostly(fc.constantFrom(1000, 8000, 11_000), u32);
export const ringId = fc.record({ nodeId: mostly(fc.constant(1), u32), seq: u64 });

const OPTIONS = {
  seq: u32,
  nodeId: u32,
  ringId,
  clusterName: fc.constantFrom("target", "bystander", "", "__proto__", "\n"),
  tls: keyOf(values.TLS_MODES),
  clientCertRequired: fc.boolean(),
  error: mostly(fc.constant(0), fc.nat(25)),
  requestBytesMax: mostly(fc.constant(32_768), u32),
  replyBytesMax: mostly(fc.constant(32_768), u32),
  supportedAlgorithms: mostly(fc.constant([0, 1, 2, 3]), fc.constant([])),
  algorithm: mostly(fc.nat(3), fc.constant(0xffff)),
  heartbeatMs: duration,
  leaseMs: duration,
  shortHoldMs: duration,
  recountMs: duration,
  tokenMs: duration,
  listType: keyOf(values.LIST_TYPES),
  vote: keyOf(values.VOTES),
  heuristics: keyOf(values.HEURISTICS),
  tieBreaker: fc.record({ mode: keyOf(values.TIE_BREAKER_MODES), nodeId: u32 }),
  quorate: fc.boolean(),
  keepActive: fc.boolean(),
  claimsLease: fc.boolean(),
  keepsVote: fc.boolean(),
  instanceId: u64,
  reason: fc.string({ unit: "binary", maxLength: 4 }),
  nodes: fc.array(fc.record({ nodeId: u32, state: keyOf(values.NODE_STATES) }), { maxLength: 4 }),
};

/** Messages with every option but a few, mostly of the `usual` types. */
export function messages(...usual: Message["type"][]): fc.Arbitrary<Message> {
  const type = mostly(fc.constantFrom(...usual), keyOf(MESSAGE_TYPES));
  const omitted = fc.array(keyOf(OPTIONS), { maxLength: 3 });
  return fc
    .tuple(fc.record({ type, ...OPTIONS }), omitted, fc.boolean())
    .map(([message, names, leases]) => ({
      ...message,
      ...(leases && CASTVOTE_CAPABILITIES),
      ...Object.fromEntries(names.map((name) => [name, undefined])),
    }));
}

/** Their bytes, now and then damaged or replaced by noise. */
export function wireBytes(source: fc.Arbitrary<Message>): fc.Arbitrary<Buffer> {
  const damaged = fc.tuple(source, fc.nat(), fc.nat(255)).map(([message, at, byte]) => {
    const bytes = encode(message);
    bytes[at % bytes.length] = byte;
    return bytes;
  });
  const noise = fc.uint8Array().map((bytes) => Buffer.from(bytes));
  return fc.oneof({ weight: 12, arbitrary: source.map(encode) }, damaged, noise);
}

export function framesOf(...chunks: Buffer[]): Frame[] {
  const reader = new FrameReader(32_768);
  const frames: Frame[] = [];
  let bytes = 0;
  for (const chunk of chunks) {
    reader.push(chunk);
    bytes += chunk.length;
    for (let frame = reader.next(); frame; frame = reader.next())
      if (frames.push(frame) > bytes) throw new Error("The reader yields frames without end.");
  }
  return frames;
}

/** Throws unless a peer could read the message. */
export function checkSendable(message: Message): void {
  const types = framesOf(encode(message)).map(({ type }) => type);
  if (types.join() !== message.type) throw new Error(`${message.type} reads as ${types.join()}`);
}
