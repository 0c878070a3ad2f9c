import { decodeBody, FRAME_HEADER_BYTES } from "./codec.js";
import { MESSAGE_TYPES, type Frame, type MessageType } from "./messages.js";

const TYPE_BY_CODE = new Map<number, MessageType>(
  Object.entries(MESSAGE_TYPES).map(([name, code]) => [code, name as MessageType]),
);
const EMPTY = Buffer.alloc(0);

/**
 * Cuts a byte stream into frames, wherever its chunks end. Frames are pulled one at a time, so
 * that the caller can stop at starttls and hand what follows to TLS.
 */
export class FrameReader {
  private buffer: Buffer = EMPTY;
  private at = 0;
  /** What is still to come of a refused frame. It is dropped as it arrives, never buffered. */
  private skipBytes = 0;

  constructor(public frameBytesMax: number) {}

  push(chunk: Buffer): void {
    const rest = this.takeRest();
    this.buffer = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
  }

  next(): Frame | undefined {
    const skipped = Math.min(this.skipBytes, this.buffer.length - this.at);
    this.skipBytes -= skipped;
    this.at += skipped;
    const { buffer, at } = this;
    // An idle connection must not keep its last chunk alive.
    if (at === buffer.length) this.takeRest();
    if (buffer.length - at < FRAME_HEADER_BYTES) return undefined;

    const type = TYPE_BY_CODE.get(buffer.readUInt16BE(at));
    const frameBytes = FRAME_HEADER_BYTES + buffer.readUInt32BE(at + 2);
    if (type === undefined || frameBytes > this.frameBytesMax) {
      this.skipBytes = frameBytes;
      return { type: "bad", error: type === undefined ? "unsupportedMessage" : "tooLong" };
    }
    if (buffer.length - at < frameBytes) return undefined;
    this.at += frameBytes;
    return decodeBody(type, buffer, at + FRAME_HEADER_BYTES, this.at);
  }

  /** Gives up the bytes that no frame has used. */
  takeRest(): Buffer {
    const rest = this.at === this.buffer.length ? EMPTY : this.buffer.subarray(this.at);
    this.buffer = EMPTY;
    this.at = 0;
    return rest;
  }
}
