/** The daemon's end of the local socket: one line in, `OK` or `Error` and a text out. */
import { createServer, type Socket } from "node:net";
import type { Log } from "../observe/log/log.js";
import { errorMessage } from "../pure/errors.js";
import { INCOMPLETE_MARK, writeReply, type Reply } from "./reply.js";
import { parseRequest, splitWords, type Request } from "./request.js";
import { listenOnFile, type SocketFileSettings } from "./socket-file.js";

/** `words` are all those after the command. */
type FullRequest = Request & { readonly words: readonly string[] };

/**
 * `gone` aborts when the connection closes. A throw answers `Error` with its message.
 * `stay` makes the client a follower, which takes no client slot and may read as slowly as it likes.
 */
export type Command = (
  request: FullRequest,
  gone: AbortSignal,
  stay: () => void,
) => Reply | Promise<Reply>;
/** By lower-case name. */
export type Commands = Readonly<Record<string, Command>>;

export interface ControlSettings extends SocketFileSettings {
  /** 0 means no limit. */
  readonly ipcClientsMax: number;
  readonly ipcReceiveBytesMax: number;
}

export interface ControlServer {
  /** Drops every client and removes the socket file. */
  close(): Promise<void>;
}

/** How long a client may take over its line, or leave its reply unread. */
const IDLE_MS_MAX = 120_000;
/** Clients over the limit are told so; beyond this many more they are only dropped. */
const REFUSALS_MAX = 32;
const REFUSAL_MS_MAX = 1000;
export const FOLLOWERS_MAX = 32;
const REMOTE_LINE_BYTES_MAX = 16 * 1024;

export async function serveControl(
  settings: ControlSettings,
  commands: Commands,
  log: Log,
  idleMsMax: number = IDLE_MS_MAX,
): Promise<ControlServer> {
  const clientsMax = settings.ipcClientsMax || Infinity;
  const sockets = new Set<Socket>();
  const followers = new Set<Socket>();
  // Half-open, because `echo status | socat ...` closes its side before the reply comes.
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
    socket.on("error", (error) => log.debug(`Local client lost: ${error.message}`));
    if (sockets.size - followers.size > clientsMax) {
      refuse(socket, `Too many local clients (ipc_max_clients is ${clientsMax}). Try again.`);
      return;
    }
    readLine(socket, settings.ipcReceiveBytesMax, idleMsMax, (line) => {
      dropWhenStalled(socket, idleMsMax, followers);
      void answer(socket, line, commands, log, () => admit(socket, followers));
    });
  });
  server.maxConnections = clientsMax + FOLLOWERS_MAX + REFUSALS_MAX;
  await listenOnFile(server, settings);
  server.on("error", (error) => log.warn(`Can't accept a local client: ${error.message}`));
  return {
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        for (const socket of sockets) socket.destroy();
      }),
  };
}

/** Answers one request on a connection that its caller has vetted, and limits in number. */
export function serveOnce(socket: Socket, commands: Commands, log: Log): void {
  readLine(socket, REMOTE_LINE_BYTES_MAX, IDLE_MS_MAX, (line) => {
    dropWhenStalled(socket, IDLE_MS_MAX, new Set());
    void answer(socket, line, commands, log, () => undefined);
  });
}

function admit(socket: Socket, followers: Set<Socket>): void {
  if (followers.size >= FOLLOWERS_MAX) {
    throw new Error(`${FOLLOWERS_MAX} clients are following already, which is the limit. End one.`);
  }
  followers.add(socket);
  socket.on("close", () => followers.delete(socket));
}

/** Goes on reading for a moment: closing on unread input would reset the client. */
function refuse(socket: Socket, reason: string): void {
  socket.resume().end(`Error\n${reason}\n`);
  setTimeout(() => socket.destroy(), REFUSAL_MS_MAX).unref();
}

function readLine(
  socket: Socket,
  bytesMax: number,
  waitMsMax: number,
  onLine: (line: string) => void,
): void {
  let received = Buffer.alloc(0);
  const drop = (): void => void socket.destroy();
  const deadline = setTimeout(drop, waitMsMax);
  const onData = (chunk: Buffer): void => {
    received = Buffer.concat([received, chunk]);
    const end = received.subarray(0, bytesMax).indexOf("\n");
    if (end < 0 && received.length < bytesMax) return;
    clearTimeout(deadline);
    socket.off("data", onData).off("end", drop);
    if (end < 0) refuse(socket, "Command too long");
    else onLine(received.toString("utf8", 0, end));
  };
  socket.on("data", onData).on("end", drop);
  socket.on("close", () => clearTimeout(deadline));
}

/** A quiet stream may stay for ever, but not a client that has left, or stalls in a slot. */
function dropWhenStalled(socket: Socket, idleMsMax: number, followers: ReadonlySet<Socket>): void {
  // Only a write tells a client that has left from one that closed just its sending side.
  const probe = (): void => void (socket.writable && socket.write(""));
  socket.on("end", probe);
  socket.setTimeout(idleMsMax).on("timeout", () => {
    if (socket.writableLength > 0 && !followers.has(socket)) socket.destroy();
    else probe();
  });
}

async function answer(
  socket: Socket,
  line: string,
  commands: Commands,
  log: Log,
  stay: () => void,
): Promise<void> {
  const request = { ...parseRequest(line), words: splitWords(line).slice(1) };
  const gone = new AbortController();
  socket.on("close", () => gone.abort());
  const name = request.command.toLowerCase();
  const command = Object.hasOwn(commands, name) ? commands[name] : undefined;
  try {
    if (name === "") throw new Error("No command specified");
    if (command === undefined) throw new Error(`Unknown command '${request.command}'`);
    await writeReply(socket, await command(request, gone.signal, stay), gone.signal);
  } catch (error) {
    if (socket.destroyed) return;
    const reason = errorMessage(error);
    if (command !== undefined) log.warn(`The local command '${name}' failed: ${reason}`);
    const begun = socket.bytesWritten > 0;
    socket.write(begun ? `${INCOMPLETE_MARK}${reason}\n` : `Error\n${reason}\n`);
  }
  socket.destroySoon();
}
