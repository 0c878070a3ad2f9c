import type { Socket } from "node:net";
import { decodeBody, FRAME_HEADER_BYTES } from "../../protocol/codec.js";
import { MESSAGE_TYPES, type Message } from "../../protocol/messages.js";
import { originOf, type Origin } from "../shell/origin.js";

/** Any longer first frame is for the owner to judge. */
const GREETING_BYTES_MAX = 2048;
/** No more is read while it waits. */
const KEPT_BYTES_MAX = 4096;

/** A connection to a member's port, until it is known where its bytes go. */
export class Arrival {
  origin: Origin;
  /** What it has sent, and nobody has taken. */
  bytes: Buffer = Buffer.alloc(0);
  /** What it began with, if that was a preinit. */
  preinit: Message | undefined;
  /** Another member has passed it on, so it goes no further. */
  isRelayed = false;
  /** A connection to the owner that has had these bytes, and has not answered yet. */
  upstream: Socket | undefined;
  readonly sinceMs = performance.now();

  constructor(
    readonly id: number,
    public socket: Socket,
    onBytes: (arrival: Arrival) => void,
    private readonly onGone: () => void,
  ) {
    this.origin = originOf(socket);
    socket.on("error", () => undefined).on("close", onGone);
    socket.on("data", (chunk: Buffer) => {
      this.bytes = this.bytes.length === 0 ? chunk : Buffer.concat([this.bytes, chunk]);
      if (this.bytes.length > KEPT_BYTES_MAX) socket.pause();
      this.upstream?.write(chunk);
      onBytes(this);
    });
  }

  /** Returns how long the first frame is, once enough has come to say what kind of peer this is. */
  readGreeting(): number | undefined {
    const { bytes } = this;
    this.preinit = undefined;
    if (bytes.length < FRAME_HEADER_BYTES) return undefined;
    const end = FRAME_HEADER_BYTES + bytes.readUInt32BE(2);
    if (bytes.readUInt16BE(0) !== MESSAGE_TYPES.preinit || end > GREETING_BYTES_MAX) return end;
    if (bytes.length < end) return undefined;
    const frame = decodeBody("preinit", bytes, FRAME_HEADER_BYTES, end);
    if (frame.type !== "bad") this.preinit = frame;
    return end;
  }

  /** Gives the socket up, paused, with the bytes that nobody has had put back. */
  release(): Socket {
    const { socket, bytes, upstream } = this;
    socket.pause().removeAllListeners("data").off("close", this.onGone);
    if (upstream === undefined && bytes.length > 0) socket.unshift(bytes);
    return socket;
  }

  dropUpstream(): void {
    this.upstream?.removeAllListeners("data").removeAllListeners("close").destroy();
    this.upstream = undefined;
  }
}
