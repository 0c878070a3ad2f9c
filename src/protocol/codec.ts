import {
  MESSAGE_TYPES,
  type Frame,
  type Message,
  type MessageType,
  type Options,
} from "./messages.js";
import { NODE_INFO_OPTION, OPTIONS, type ValueFormat } from "./options.js";
import type { NodeInfo } from "./values.js";

export const FRAME_HEADER_BYTES = 6;
const OPTION_HEADER_BYTES = 4;

interface Option {
  readonly name: keyof Options;
  readonly code: number;
  readonly format: ValueFormat<unknown>;
}

const ALL_OPTIONS = Object.entries(OPTIONS).map(([name, [code, format]]): Option => ({
  name: name as keyof Options,
  code,
  format,
}));
const BY_NAME = new Map<string, Option>(ALL_OPTIONS.map((option) => [option.name, option]));
const BY_CODE = new Map(ALL_OPTIONS.map((option) => [option.code, option]));
const NODE_INFO_BY_CODE = new Map(
  [...BY_CODE].filter(([, { name }]) => ["nodeId", "dataCenterId", "nodeState"].includes(name)),
);

function optionsOfNode({ nodeId, dataCenterId, state }: NodeInfo): Options {
  return { nodeId, dataCenterId, nodeState: state };
}

/** Writes the options that are set, or without a `target` only measures them. Returns their end. */
function writeOptions(options: Options, target: Buffer | undefined, start: number): number {
  let at = start;
  for (const name in options) {
    const value = options[name as keyof Options];
    const option = value === undefined ? undefined : BY_NAME.get(name);
    if (option === undefined) continue;
    const length = option.format.bytes(value);
    if (target) {
      target.writeUInt16BE(length, target.writeUInt16BE(option.code, at));
      option.format.write(value, target, at + OPTION_HEADER_BYTES);
    }
    at += OPTION_HEADER_BYTES + length;
  }
  return at;
}

function writeBody(message: Message, target: Buffer | undefined): number {
  if (message.echoed) {
    target?.set(message.echoed, FRAME_HEADER_BYTES);
    return FRAME_HEADER_BYTES + message.echoed.length;
  }
  let at = writeOptions(message, target, FRAME_HEADER_BYTES);
  for (const node of message.nodes ?? []) {
    const valueAt = at + OPTION_HEADER_BYTES;
    const end = writeOptions(optionsOfNode(node), target, valueAt);
    target?.writeUInt16BE(end - valueAt, target.writeUInt16BE(NODE_INFO_OPTION, at));
    at = end;
  }
  return at;
}

export function encode(message: Message): Buffer {
  const frame = Buffer.allocUnsafe(writeBody(message, undefined));
  frame.writeUInt16BE(MESSAGE_TYPES[message.type], 0);
  frame.writeUInt32BE(frame.length - FRAME_HEADER_BYTES, 2);
  writeBody(message, frame);
  return frame;
}

/** Fills `into`, skipping options outside `known`. False if the bytes are malformed. */
function readOptions(
  source: Buffer,
  start: number,
  end: number,
  known: ReadonlyMap<number, Option>,
  into: Options & { nodes?: NodeInfo[] },
): boolean {
  let at = start;
  while (at < end) {
    if (at + OPTION_HEADER_BYTES > end) return false;
    const code = source.readUInt16BE(at);
    const length = source.readUInt16BE(at + 2);
    at += OPTION_HEADER_BYTES;
    if (at + length > end) return false;
    const option = known.get(code);
    if (option) {
      const value = option.format.read(source, at, length);
      // Stock refuses a repeated option, except inside a node info.
      if (value === undefined || (known === BY_CODE && option.name in into)) return false;
      (into as Record<string, unknown>)[option.name] = value;
    } else if (code === NODE_INFO_OPTION && known === BY_CODE) {
      const node = readNode(source, at, at + length);
      if (node === undefined) return false;
      (into.nodes ??= []).push(node);
    }
    at += length;
  }
  return true;
}

function readNode(source: Buffer, start: number, end: number): NodeInfo | undefined {
  const options: Options = {};
  if (!readOptions(source, start, end, NODE_INFO_BY_CODE, options)) return undefined;
  const { nodeId, dataCenterId, nodeState } = options;
  return nodeId ? { nodeId, dataCenterId, state: nodeState } : undefined;
}

export function decodeBody(type: MessageType, source: Buffer, start: number, end: number): Frame {
  const message: Message & { nodes?: NodeInfo[] } = { type };
  if (!readOptions(source, start, end, BY_CODE, message)) {
    return { type: "bad", error: "cannotDecode", seq: message.seq };
  }
  if (type === "echoRequest") message.echoed = source.subarray(start, end);
  return message;
}
