import fc from "fast-check";
import { expect, test } from "vitest";
import { STOCK_CAPABILITIES } from "../../src/protocol/capabilities.js";
import { encode } from "../../src/protocol/codec.js";
import { FrameReader } from "../../src/protocol/frames.js";
import { MESSAGE_TYPES, type Message, type MessageType } from "../../src/protocol/messages.js";
import { OPTIONS } from "../../src/protocol/options.js";

const RUNS = { seed: 5403, numRuns: 200 };
const hex = (text: string) => Buffer.from(text.replace(/[\s|]/g, ""), "hex");
const upTo = (count: number) => Array.from({ length: count }, (_, i) => i);

function framesOf(chunks: Buffer[], frameBytesMax = 32_768) {
  const reader = new FrameReader(frameBytesMax);
  const frames = [];
  for (const chunk of chunks) {
    reader.push(chunk);
    for (let frame; (frame = reader.next());) frames.push(frame);
  }
  return frames;
}

/** An echo request also keeps its bytes, to send them back. */
const asRead = (sent: Message) =>
  sent.type === "echoRequest" ? { ...sent, echoed: encode(sent).subarray(6) } : sent;

const u16 = fc.nat(0xffff);
const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const u64 = fc.bigInt(0n, 2n ** 64n - 1n);
const text = fc.string({ unit: "binary" });
const nodeState = fc.constantFrom("member", "dead", "leaving");
const node = fc.record(
  { nodeId: fc.integer({ min: 1, max: 2 ** 32 - 1 }), dataCenterId: u32, state: nodeState },
  { requiredKeys: ["nodeId"] },
);
const values = {
  seq: u32,
  clusterName: text,
  tls: fc.constantFrom("off", "on", "required"),
  clientCertRequired: fc.boolean(),
  supportedMessages: fc.array(u16),
  supportedOptions: fc.array(u16),
  error: u16,
  requestBytesMax: u32,
  replyBytesMax: u32,
  nodeId: u32,
  supportedAlgorithms: fc.array(u16),
  algorithm: u16,
  heartbeatMs: u32,
  ringId: fc.record({ nodeId: u32, seq: u64 }),
  configVersion: u64,
  dataCenterId: u32,
  nodeState,
  nodes: fc.array(node, { minLength: 1 }),
  listType: fc.constantFrom("initialConfig", "changedConfig", "membership", "quorum"),
  vote: fc.constantFrom("ack", "nack", "askLater", "waitForReply", "noChange"),
  quorate: fc.boolean(),
  tieBreaker: fc.oneof(
    fc.record({ mode: fc.constantFrom("lowest", "highest") }),
    fc.record({ mode: fc.constant("nodeId"), nodeId: u32 }),
  ),
  heuristics: fc.constantFrom("pass", "fail"),
  keepActive: fc.boolean(),
  instanceId: u64,
  leaseMs: u32,
  shortHoldMs: u32,
  recountMs: u32,
  tokenMs: u32,
  peerAbsent: fc.boolean(),
  waitForAll: fc.boolean(),
  claimsLease: fc.boolean(),
  keepsVote: fc.boolean(),
  reason: text,
  urgent: fc.boolean(),
  forDesk: fc.boolean(),
  authority: fc.uint8Array(),
  errand: fc.constantFrom("check", "certify", "finish", "standing", "invite", "renew"),
  invitationId: text,
  secret: fc.uint8Array(),
  publicKey: fc.uint8Array(),
  certificate: fc.uint8Array(),
  renews: fc.boolean(),
  validForMs: u32,
  nodeNames: text,
  winner: fc.array(u32),
  groupOwner: text,
  groupMembers: text,
  forGroup: fc.boolean(),
  relayedFor: fc.uint8Array(),
};
const TYPES = Object.keys(MESSAGE_TYPES) as MessageType[];
const messageOf = (...types: MessageType[]) =>
  fc.record({ type: fc.constantFrom(...types), ...values }, { requiredKeys: ["type", "seq"] });

test("stock's 18 messages and 24 options are offered, and every option is generated here", () => {
  expect(STOCK_CAPABILITIES).toEqual({ supportedMessages: upTo(18), supportedOptions: upTo(24) });
  expect(Object.keys(values).sort()).toEqual([...Object.keys(OPTIONS), "nodes"].sort());
});

test.each(TYPES)("%s survives a round trip with any options", (type) => {
  const survives = (sent: Message) => {
    expect(framesOf([encode(sent)])).toEqual([asRead(sent)]);
  };
  fc.assert(fc.property(messageOf(type), survives), { ...RUNS, numRuns: 30 });
});

const ringId = { nodeId: 0xc0a80001, seq: 0x100000002n };
const RING = "000d 000c c0a80001 0000000100000002";
const SEQ = "0000 0004 00000007";

// Written from the wire format: type, body length, then each option's type, length and value.
test.each<[Message, string]>([
  [{ type: "preinit", clusterName: "é1" }, "0000 00000007 | 0001 0003 c3a931"],
  [
    { type: "preinitReply", tls: "required", clientCertRequired: true },
    "0001 0000000a | 0002 0001 02 | 0003 0001 01",
  ],
  [{ type: "startTls", seq: 7 }, `0002 00000008 | ${SEQ}`],
  [
    {
      type: "init",
      supportedMessages: [0, 17],
      supportedOptions: [23],
      nodeId: 2 ** 32 - 1,
      algorithm: 3,
      tieBreaker: { mode: "nodeId", nodeId: 2 ** 31 },
    },
    `0003 00000025 | 0004 0004 0000 0011 | 0005 0002 0017 | 0009 0004 ffffffff
     | 000b 0002 0003 | 0015 0005 03 80000000`,
  ],
  [{ type: "init", tieBreaker: { mode: "lowest" } }, "0003 00000009 | 0015 0005 01 00000000"],
  [
    { type: "initReply", requestBytesMax: 32_768, replyBytesMax: 256, supportedAlgorithms: [1] },
    "0004 00000016 | 0007 0004 00008000 | 0008 0004 00000100 | 000a 0002 0001",
  ],
  [{ type: "serverError", error: 19 }, "0005 00000006 | 0006 0002 0013"],
  [{ type: "setOption", heartbeatMs: 8000 }, "0006 00000008 | 000c 0004 00001f40"],
  [{ type: "setOptionReply", keepActive: true }, "0007 00000005 | 0017 0001 01"],
  [{ type: "echoRequest", seq: 7 }, `0008 00000008 | ${SEQ}`],
  [{ type: "echoReply", seq: 7 }, `0009 00000008 | ${SEQ}`],
  [
    {
      type: "nodeList",
      listType: "quorum",
      configVersion: 5n,
      quorate: false,
      nodes: [{ nodeId: 1, dataCenterId: 2, state: "leaving" }, { nodeId: 2 }],
    },
    `000a 0000003b | 0012 0001 03 | 000e 0008 0000000000000005 | 0014 0001 00
     | 0011 0015 0009 0004 00000001 000f 0004 00000002 0010 0001 03
     | 0011 0008 0009 0004 00000002`,
  ],
  [
    { type: "nodeListReply", listType: "membership", vote: "waitForReply" },
    "000b 0000000a | 0012 0001 02 | 0013 0001 04",
  ],
  [{ type: "askForVote", seq: 7 }, `000c 00000008 | ${SEQ}`],
  [{ type: "askForVoteReply", vote: "nack" }, "000d 00000005 | 0013 0001 02"],
  [{ type: "voteInfo", vote: "ack", ringId }, `000e 00000015 | 0013 0001 01 | ${RING}`],
  [{ type: "voteInfoReply", seq: 7 }, `000f 00000008 | ${SEQ}`],
  [{ type: "heuristicsChange", heuristics: "pass" }, "0010 00000005 | 0016 0001 01"],
  [{ type: "heuristicsChangeReply", heuristics: "fail" }, "0011 00000005 | 0016 0001 02"],
])("the bytes of $type", (message, bytes) => {
  expect(encode(message)).toEqual(hex(bytes));
  expect(framesOf([hex(bytes)])).toEqual([asRead(message)]);
});

test("an unknown option is skipped, and an echo gives it back", () => {
  const body = `7000 0001 ff | ${SEQ}`;
  const [request] = framesOf([hex(`0008 0000000d | ${body}`)]) as Message[];
  expect(request.seq).toBe(7);
  expect(encode({ ...request, type: "echoReply" })).toEqual(hex(`0009 0000000d | ${body}`));
});

test.each([
  ["a value of the wrong length", "000c 00000006 | 0000 0002 0007"],
  ["a value that overruns the frame", "000c 00000006 | 0001 0003 6161"],
  ["half an option header", "000c 00000002 | 0000"],
  ["an unknown vote", "000e 00000005 | 0013 0001 06"],
  ["a list of odd length", "0003 00000005 | 0004 0001 00"],
  ["node id 0 in a list", "000a 0000000c | 0011 0008 0009 0004 00000000"],
])("%s cannot be decoded, and the next frame can", (_, bytes) => {
  expect(framesOf([hex(`${bytes} 000c 00000008 ${SEQ}`)])).toEqual([
    { type: "bad", error: "cannotDecode" },
    { type: "askForVote", seq: 7 },
  ]);
});

function cut(stream: Buffer, places: number[]) {
  const ends = [...places.map((at) => at % (stream.length + 1)), stream.length];
  return ends.sort((a, b) => a - b).map((end, i) => stream.subarray(ends[i - 1] ?? 0, end));
}

test("any cutting of a stream gives the same frames, refused ones included", () => {
  const bytesMax = 200;
  const known = messageOf(...TYPES).map((sent) => {
    const bytes = encode(sent);
    const frame = bytes.length > bytesMax ? { type: "bad", error: "tooLong" } : asRead(sent);
    return { bytes, frame };
  });
  const unknown = fc.constant({
    bytes: hex("0063 00000003 010203"),
    frame: { type: "bad", error: "unsupportedMessage" },
  });
  const items = fc.array(fc.oneof(known, known, unknown), { maxLength: 5 });
  const property = fc.property(items, fc.array(fc.nat()), (sent, places) => {
    const stream = Buffer.concat(sent.map(({ bytes }) => bytes));
    const frames = sent.map(({ frame }) => frame);
    expect(framesOf(cut(stream, places), bytesMax)).toEqual(frames);
    expect(framesOf(cut(stream, upTo(stream.length)), bytesMax)).toEqual(frames);
  });
  fc.assert(property, RUNS);
});

test("a damaged body gives one frame and leaves the next one whole", () => {
  const next: Message = { type: "askForVote", seq: 7 };
  const property = fc.property(messageOf(...TYPES), fc.nat(), fc.nat(255), (sent, at, byte) => {
    const damaged = encode(sent);
    damaged[6 + (at % (damaged.length - 6))] = byte;
    expect(framesOf([Buffer.concat([damaged, encode(next)])]).slice(1)).toEqual([next]);
  });
  fc.assert(property, RUNS);
});

test("what follows starttls is left for TLS", () => {
  const reader = new FrameReader(100);
  reader.push(hex(`0002 00000008 ${SEQ} 160301`));
  expect(reader.next()).toEqual({ type: "startTls", seq: 7 });
  expect(reader.takeRest()).toEqual(hex("160301"));
});
