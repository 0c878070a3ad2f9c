import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { setImmediate } from "node:timers/promises";
import type { Body } from "./route.js";

const SLICE_CHARS = 32 * 1024;
const SLICE_MS = 4;

/** Heartbeats go between the slices, however fast the client reads. */
export async function writeBody(
  response: ServerResponse,
  body: Body,
  gone: AbortSignal,
): Promise<void> {
  let text = "";
  let dueMs = performance.now() + SLICE_MS;
  for await (const piece of typeof body === "string" ? [body] : body) {
    text += piece;
    if (text.length < SLICE_CHARS && performance.now() < dueMs) continue;
    if (text !== "" && !response.write(text)) await once(response, "drain", { signal: gone });
    await setImmediate();
    gone.throwIfAborted();
    text = "";
    dueMs = performance.now() + SLICE_MS;
  }
  response.end(text);
}
