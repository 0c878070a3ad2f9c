/** The local socket's `dismiss`. */
import type { Command } from "../../control/server.js";
import { versionedLine } from "../../observe/snapshot/snapshot.js";
import { nodesInWords } from "../../pure/words.js";
import type { Recorder } from "./recorder.js";

export interface DismissReply {
  /** Only findings about other nodes of that name were dismissed. */
  readonly isConnected: boolean;
  /** Whether the core still keeps a refused side refused. */
  readonly keepsRefusal: boolean;
  /** The name was that of a group's member. The reply then has no other field. */
  readonly isMember?: true;
}

export function dismissCommand(recorder: Recorder): Command {
  return ({ words: [name = ""] }) => {
    const nowMs = performance.now();
    const cluster = recorder.arbitrator.clusters.get(name);
    const before = recorder.remembered(name, nowMs);
    const found = recorder.dismiss(name, nowMs);
    const isConnected = before !== undefined && before.connectedNodes.length > 0;
    if (!found && isConnected) {
      throw new Error(
        `Cluster "${name}" is not gone: it is connected from ${nodesInWords(before.connectedNodes, before.nodeNames)}. ` +
          'To take it off this arbitrator, run "castvote leave" on a node.',
      );
    }
    if (!found && !before) {
      throw new Error(
        `No cluster "${name}" is on record here. "castvote status" lists those that are.`,
      );
    }
    const keepsRefusal = !isConnected && cluster?.referee.barsRefusedNodes === true;
    const reply: DismissReply = { isConnected, keepsRefusal };
    return versionedLine(reply);
  };
}
