/** The answer to `heuristics`: the results of a run that began after the request. */
import { setTimeout as sleep } from "node:timers/promises";
import { envelope, safeJson, type HeuristicsRerun } from "../../observe/snapshot/snapshot.js";
import type { RunningNode } from "./source.js";
import { heuristicsSnapshot } from "./snapshot.js";

const LOOK_EVERY_MS = 50;

/** Sends spaces meanwhile, which JSON ignores and which tell the client that the daemon lives. */
export async function* rerunHeuristics(running: () => RunningNode): AsyncGenerator<string> {
  const node = running();
  const { device } = node;
  if (device.config.heuristics.mode === "off") {
    throw new Error(
      "This node has no heuristics. Set mode and an exec_NAME in quorum.device.heuristics.",
    );
  }
  async function* untilFinished(): AsyncGenerator<string> {
    const before = device.heuristics.last;
    while (device.heuristics.last === before && device.heuristics.running) {
      yield " ";
      await sleep(LOOK_EVERY_MS);
    }
    if (running() !== node || device.config.heuristics.mode === "off") {
      throw new Error("Corosync restarted or turned the heuristics off during the run. Try again.");
    }
  }
  // A run under way may have looked before the administrator mended something.
  yield* untilFinished();
  node.rerunHeuristics();
  yield* untilFinished();
  const heuristics = heuristicsSnapshot(device, performance.now());
  const rerun: HeuristicsRerun = { ...envelope("node"), heuristics };
  yield `${safeJson(rerun)}\n`;
}
