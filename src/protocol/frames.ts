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
  /** `buffer` with room to grow, so that a frame that drips in is not copied at every byte. */
  private store: Buffer = EMPTY;
  private at = 0;
  /** What is still to come of a refused frame. It is dropped as it arrives, never buffered. */
  private skipBytes = 0;

  constructor(public frameBytesMax: number) {}

  get isEmpty(): boolean {
    return this.at === this.buffer.length;
  }

  push(chunk: Buffer): void {
    const { length } = this.buffer;
    if (chunk.length <= this.store.length - length) {
      this.buffer = this.store.subarray(0, length + chunk.copy(this.store, length));
      return;
    }
    const rest = this.takeRest();
    if (rest.length === 0) {
      this.buffer = chunk;
      return;
    }
    this.store = Buffer.concat([rest, chunk], 2 * rest.length + chunk.length);
    this.buffer = this.store.subarray(0, rest.length + chunk.length);
  }

  /** Copies what is left of the last chunk, whose owner is about to overwrite it. */
  detach(): void {
    if (this.isEmpty) return void this.takeRest();
    if (this.store !== EMPTY) return;
    const rest = this.takeRest();
    this.buffer = Buffer.allocUnsafeSlow(rest.length);
    rest.copy(this.buffer);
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
    if (this.isEmpty) this.takeRest();
    return decodeBody(type, buffer, at + FRAME_HEADER_BYTES, at + frameBytes);
  }

  /** Gives up the bytes that no frame has used. */
  takeRest(): Buffer {
    const rest = this.at === this.buffer.length ? EMPTY : this.buffer.subarray(this.at);
    this.buffer = this.store = EMPTY;
    this.at = 0;
    return rest;
  }
}
