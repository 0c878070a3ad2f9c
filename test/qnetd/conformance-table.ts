/** Conversations to hold with both servers. */
import { encode } from "../../src/protocol/codec.js";
import { STOCK_CAPABILITIES } from "../../src/protocol/capabilities.js";
import { FIRST_EXTENSION, MESSAGE_TYPES, type Message } from "../../src/protocol/messages.js";
import { ALGORITHMS } from "../../src/protocol/values.js";
import { init, nodeList, rawFrame, RING } from "../support/wire-client.js";

/** "preinit" names a cluster that no other conversation uses. A number changes the connection. */
export type Step = Message | Buffer | "preinit" | number;
export type Table = Record<string, Step[]>;

const JOINED: Step[] = ["preinit", init()];
const SEQ = "0000 0004 00000007";
const STOCK_TYPES = Object.entries(MESSAGE_TYPES).filter(([, code]) => code < FIRST_EXTENSION);

const REQUESTS: Message[] = [
  init(),
  { type: "setOption", seq: 5, heartbeatMs: 50_000, keepActive: true },
  { type: "echoRequest", seq: 6 },
  nodeList("initialConfig", [1, 2], { configVersion: 2n ** 63n }),
  nodeList("changedConfig", [1, 2]),
  nodeList("membership", [1, 2], { heuristics: "pass" }),
  nodeList("quorum", [1, 2]),
  { type: "askForVote", seq: 7 },
  { type: "voteInfoReply", seq: 8 },
  { type: "heuristicsChange", seq: 9, heuristics: "fail" },
];

function withEachOptionMissing(message: Message): [string, Message][] {
  return Object.keys(message)
    .filter((key) => key !== "type" && message[key as keyof Message] !== undefined)
    .map((key) => [`without ${key}`, { ...message, [key]: undefined }]);
}

export function everyMessageAfter(opening: Step[]): Table {
  const table: Table = {};
  for (const [name, code] of STOCK_TYPES) {
    table[`${name}, cut option`] = [...opening, rawFrame(code, `${SEQ} 0009 0004 00`)];
    if (name === "startTls" && opening.length > 0) continue;
    table[`${name}, empty`] = [...opening, rawFrame(code)];
    table[`${name}, seq alone`] = [...opening, rawFrame(code, SEQ)];
  }
  for (const request of REQUESTS) {
    const name = request.listType ?? request.type;
    table[name] = [...opening, request];
    for (const [lack, message] of withEachOptionMissing(request)) {
      table[`${name} ${lack}`] = [...opening, message];
    }
  }
  // With no body at all, stock reports error 0 for an unknown type.
  table["unknown type"] = [...opening, rawFrame(18, SEQ), rawFrame(0x7fff, "00")];
  for (const bytes of [32_768, 32_769, 100_000]) {
    const padding = `7000 7fee ${"00".repeat(bytes - 6 - 12)}`;
    table[`${bytes} bytes`] = [...opening, rawFrame(8, `${SEQ}${padding}`)];
  }
  return table;
}

export function malformedOptions(): Table {
  const table: Table = {};
  const hex = (value: number) => value.toString(16).padStart(4, "0");
  for (let option = 0; option <= 24; option++) {
    for (const length of [0, 1, 2, 3, 4, 5, 8, 12]) {
      for (const byte of length === 1 || length === 5 ? ["00", "01", "02", "04", "09"] : ["01"]) {
        const bytes = `${hex(option)} ${hex(length)} ${byte.repeat(length)}`;
        const [once, twice] = [rawFrame(8, SEQ + bytes), rawFrame(8, SEQ + bytes + bytes)];
        table[`option ${option}, ${length} x ${byte}`] = [...JOINED, once, twice];
      }
    }
  }
  const twoIds = "0011 0010 0009 0004 00000001 0009 0004 00000002";
  table["two ids for one node"] = [...JOINED, rawFrame(8, SEQ + twoIds)];
  table["node id 0"] = [...JOINED, nodeList("initialConfig", [0, 1])];
  table["bytes after the last option"] = [...JOINED, rawFrame(8, `${SEQ} 00`)];
  return table;
}

export function admission(): Table {
  const table: Table = {
    "lists of what is supported": ["preinit", init(STOCK_CAPABILITIES)],
    "unknown algorithm": ["preinit", init({ algorithm: 9 }), init()],
    "the same preinit twice": ["preinit", "preinit", init()],
    "frames joined": [...JOINED, Buffer.concat(REQUESTS.slice(1, 4).map(encode))],
  };
  for (const heartbeatMs of [0, 999, 120_000, 120_001]) {
    table[`heartbeat ${heartbeatMs}`] = ["preinit", init({ heartbeatMs })];
    table[`new heartbeat ${heartbeatMs}`] = [...JOINED, { type: "setOption", seq: 5, heartbeatMs }];
  }
  // Under ffsplit, stock crashes when one of two nodes leaves before either has sent its lists.
  const lms = (nodeId: number) => init({ algorithm: ALGORITHMS.lms, nodeId });
  table["a second node with the highest id"] = ["preinit", lms(1), 1, "preinit", lms(2 ** 32 - 1)];
  const seconds: Record<string, Partial<Message>> = {
    "the same id": {},
    "another algorithm": { nodeId: 2, algorithm: ALGORITHMS.lms },
    "another tie-breaker": { nodeId: 2, tieBreaker: { mode: "nodeId", nodeId: 2 } },
    "everything at odds": { algorithm: ALGORITHMS.lms, tieBreaker: { mode: "highest" } },
  };
  for (const [name, changes] of Object.entries(seconds)) {
    table[`a second node with ${name}`] = [...JOINED, 1, "preinit", init(changes), REQUESTS[2]!];
  }
  return table;
}

export function voting(algorithm: number): Table {
  const joined = (nodeId: number): Step[] => ["preinit", init({ algorithm, nodeId })];
  const config = nodeList("initialConfig", [1, 2]);
  const whole = [config, nodeList("membership", [1, 2]), nodeList("quorum", [1, 2])];
  const table: Table = {
    "one node of a whole cluster": [...joined(1), ...whole],
    "both nodes": [...joined(1), ...whole, 1, ...joined(2), ...whole],
    "a lone survivor": [...joined(1), config, nodeList("membership", [1], { ringId: RING })],
    "three configured": [...joined(1), nodeList("initialConfig", [1, 2, 3])],
    "not in its own config": [...joined(1), nodeList("initialConfig", [2, 3])],
    "not in its own membership": [...joined(1), config, nodeList("membership", [2])],
  };
  for (const request of REQUESTS.slice(3)) {
    const name = request.listType ?? request.type;
    table[`${name} first`] = [...joined(1), request];
    table[`${name} with the vote`] = [...joined(1), ...whole, request];
  }
  return table;
}
