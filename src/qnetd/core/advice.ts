/** Pieces of what the arbitrator tells its administrator to do. */
import { command } from "../../pure/words.js";

/** Peers choose the names, so one must never pass for a flag. */
export function commandFor(verb: string, clusterName: string, ...flags: string[]): string {
  const words = clusterName.startsWith("-")
    ? [...flags, "--", clusterName]
    : [clusterName, ...flags];
  return command("castvote", verb, ...words);
}
