import { once } from "node:events";
import type { Socket } from "node:net";
import { setImmediate } from "node:timers/promises";

/** The text after `OK`. Pieces are pulled only as fast as the client reads them. */
export type Reply = string | Iterable<string> | AsyncIterable<string>;

/** Starts the last line of a reply that failed after `OK`. */
export const INCOMPLETE_MARK = "\nError: this reply is incomplete: ";

const PIECE_BYTES = 16 * 1024;

/** Joins small pieces, except those of a live stream, which must not wait for the next. */
function batch(reply: Reply): Iterable<string> | AsyncIterable<string> {
  if (typeof reply === "string") return [reply];
  return Symbol.asyncIterator in reply ? reply : joinSmall(reply);
}

function* joinSmall(pieces: Iterable<string>): Generator<string> {
  let text = "";
  for (const piece of pieces) {
    text += piece;
    if (text.length < PIECE_BYTES) continue;
    yield text;
    text = "";
  }
  yield text;
}

/** `OK` goes out with the first piece, so that an early failure can still answer `Error`. */
export async function writeReply(socket: Socket, reply: Reply, gone: AbortSignal): Promise<void> {
  let statusLine = "OK\n";
  for await (const text of batch(reply)) {
    const bytes = Buffer.from(statusLine + text);
    statusLine = "";
    let at = 0;
    do {
      gone.throwIfAborted();
      if (!socket.write(bytes.subarray(at, at + PIECE_BYTES))) {
        await once(socket, "drain", { signal: gone });
      }
      // Heartbeats go first, however fast the client reads.
      await setImmediate();
      at += PIECE_BYTES;
    } while (at < bytes.length);
  }
  socket.write(statusLine);
}
