import { text } from "node:stream/consumers";
import { ask, ControlError } from "../../../src/control/client.js";
import type { Daemon } from "../daemon.js";

const SILENCE_MS_MAX = 1000;

/** What its tool prints with --json, without the cost of starting one. Undefined without an answer. */
export async function snapshotOf<Snapshot>(daemon: Daemon): Promise<Snapshot | undefined> {
  const name = `corosync-${daemon.name}`;
  const socketFile = `/proc/${daemon.host.pid}/root/run/${name}/${name}.sock`;
  try {
    const { ok, body } = await ask(socketFile, "snapshot", SILENCE_MS_MAX);
    const reply = await text(body);
    return ok && reply.endsWith("}\n") ? (JSON.parse(reply) as Snapshot) : undefined;
  } catch (error) {
    if (error instanceof ControlError) return undefined;
    throw error;
  }
}
