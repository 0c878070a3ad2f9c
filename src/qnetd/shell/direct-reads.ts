/**
 * Two savings on a TLS socket, for which Node has no public way after STARTTLS. Both give an open
 * socket the `onread` option of `net.Socket`. On a Node that is built otherwise, neither is made.
 */
import { Socket } from "node:net";
import type { TLSSocket } from "node:tls";

/**
 * Node keeps 1 KiB for a connection's incoming TLS records, and adds 16 KiB for good if a read ever
 * fills that, as every certificate or ticket would.
 */
const PIECE_BYTES = 1000;
const READ_BYTES_MAX = 16_384;

interface Handle {
  readonly writeQueueSize?: number;
  useUserBuffer?(buffer: Buffer): void;
  receive?(records: Buffer): void;
}

type Internals = { _handle?: Handle | null } & Record<symbol, unknown>;

const [BUFFER, CALLBACK] = ["kBuffer", "kBufferCb"].map((name) =>
  Object.getOwnPropertySymbols(new Socket()).find(({ description }) => description === name),
);
const records = Buffer.allocUnsafeSlow(READ_BYTES_MAX);
const plaintext = Buffer.allocUnsafeSlow(READ_BYTES_MAX);

function handleOf(socket: Socket): Handle | undefined {
  return (socket as unknown as Internals)._handle ?? undefined;
}

function readInto(socket: Socket, buffer: Buffer, onRead: (bytes: number) => void): void {
  if (!BUFFER || !CALLBACK) return;
  Object.assign(socket, { [BUFFER]: buffer, [CALLBACK]: onRead });
  handleOf(socket)?.useUserBuffer?.(buffer);
}

/**
 * The short piece goes first. OpenSSL tells best what is wrong with a certificate if the rest of the
 * handshake comes with its last byte.
 */
function feed(socket: TLSSocket, source: Buffer, bytes: number): void {
  let start = 0;
  for (let end = bytes % PIECE_BYTES || PIECE_BYTES; end <= bytes; end += PIECE_BYTES) {
    if (socket.destroyed) return;
    handleOf(socket)?.receive?.(source.subarray(start, end));
    start = end;
  }
}

/**
 * Hands `socket`, which has just been wrapped around `raw`, its input from `hello` on. Plaintext goes
 * to `onData` in place of a `data` event, in a buffer that the next read of any socket overwrites.
 * The end of TCP is then an event of `raw`. Returns false, having done nothing, if Node cannot do it.
 */
export function readDirectly(
  raw: Socket,
  socket: TLSSocket,
  hello: Buffer,
  onData: (borrowed: Buffer) => void,
): boolean {
  const [outer, inner] = [handleOf(raw), handleOf(socket)];
  if (!BUFFER || !CALLBACK || !outer?.useUserBuffer || !inner?.useUserBuffer || !inner.receive)
    return false;

  readInto(socket, plaintext, (bytes) => onData(plaintext.subarray(0, bytes)));

  readInto(raw, records, (bytes) => feed(socket, records, bytes));
  feed(socket, hello, hello.length);
  return true;
}

/**
 * Whether the kernel's buffer is full. TLS that is read directly never hears that such a write has
 * ended, and would stay mute, so the connection must go.
 */
export function hasStalledWrite(raw: Socket): boolean {
  const isDirect = BUFFER !== undefined && (raw as unknown as Internals)[BUFFER] === records;
  return isDirect && (handleOf(raw)?.writeQueueSize ?? 0) > 0;
}
