import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { errorCode, systemErrorText } from "../pure/errors.js";
import { SOCKET_PATH_BYTES_MAX } from "./paths.js";

const SILENCE_MS_MAX = 30_000;
const STATUS_LINE_BYTES_MAX = 512;

export class ControlError extends Error {
  constructor(
    readonly kind: "connect" | "notOurProtocol" | "interrupted",
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** Whether the daemon is there, but has left so many clients waiting that no more can queue. */
export function isQueueFull({ cause }: ControlError): boolean {
  return errorCode(cause) === "EAGAIN";
}

export interface Answer {
  /** False when the daemon answered `Error`; the body then says why. */
  readonly ok: boolean;
  /** Read it to its end, or leave the loop, to close the connection. */
  readonly body: AsyncIterable<Buffer>;
}

/** Whether an `Error` body says so. Stock and castvote use the same words. */
export function isUnknownCommand(text: string): boolean {
  return text.startsWith("Unknown command");
}

export async function connectLocal(socketFile: string): Promise<Socket> {
  if (socketFile === "") throw new ControlError("connect", "No such file or directory");
  if (Buffer.byteLength(socketFile) > SOCKET_PATH_BYTES_MAX) {
    throw new ControlError("connect", "File name too long");
  }
  const socket = connect({ path: socketFile });
  try {
    await once(socket, "connect");
  } catch (cause) {
    throw new ControlError("connect", systemErrorText(cause), { cause });
  }
  return socket;
}

/** Sends one line to a daemon. A `silenceMsMax` of 0 waits for ever, to follow a stream. */
export async function ask(
  socketFile: string,
  line: string,
  silenceMsMax: number = SILENCE_MS_MAX,
): Promise<Answer> {
  return askOn(await connectLocal(socketFile), line, silenceMsMax);
}

/** The same, on a connection that stands. */
export async function askOn(socket: Socket, line: string, silenceMsMax: number): Promise<Answer> {
  socket.setTimeout(silenceMsMax, () => {
    socket.destroy(new Error(`it was silent for ${silenceMsMax / 1000} s and may be frozen`));
  });
  socket.write(`${line}\n`);
  const chunks = readChunks(socket);
  let head = Buffer.alloc(0);
  while (!head.includes("\n") && head.length <= STATUS_LINE_BYTES_MAX) {
    const chunk = await chunks.next();
    if (chunk.done) throw new ControlError("interrupted", "it closed the connection");
    head = Buffer.concat([head, chunk.value]);
  }
  const status = /^(ok|error)\r?\n/i.exec(head.toString("latin1", 0, STATUS_LINE_BYTES_MAX));
  if (status === null) {
    socket.destroy();
    throw new ControlError("notOurProtocol", "Unknown status line returned by IPC server");
  }
  async function* body(first: Buffer): AsyncGenerator<Buffer> {
    try {
      yield first;
      yield* chunks;
    } finally {
      socket.destroy();
    }
  }
  return { ok: status[1]?.toLowerCase() === "ok", body: body(head.subarray(status[0].length)) };
}

async function* readChunks(socket: Socket): AsyncGenerator<Buffer, void> {
  try {
    yield* socket as AsyncIterable<Buffer>;
  } catch (cause) {
    throw new ControlError("interrupted", systemErrorText(cause), { cause });
  }
}
