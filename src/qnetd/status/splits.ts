/** Notices when a cluster splits and merges. */
import type { NodeNames } from "../../pure/node-names.js";
import { nodesInWords } from "../../pure/words.js";
import type { Cluster } from "../core/clusters/cluster.js";
import type { QnetdEvent } from "../core/events.js";
import { momentOf, type ClusterRecord } from "./cluster-record.js";
import { partitionsOf } from "./partitions.js";

const SIDES_NAMED_MAX = 4;

type Sides = readonly (readonly number[])[];

/** "node a | nodes b, c" */
export function sidesInWords(sides: Sides, names: NodeNames): string {
  const more = sides.length - SIDES_NAMED_MAX;
  const named = sides.slice(0, SIDES_NAMED_MAX).map((side) => nodesInWords(side, names));
  return [...named, ...(more > 0 ? [`${more} more`] : [])].join(" | ");
}

/** Brings the record up to date. A side that only loses its connection is neither event. */
export function noteSides(
  record: ClusterRecord,
  cluster: Cluster | undefined,
  nowMs: number,
): QnetdEvent | undefined {
  if (cluster === undefined || cluster.decision.state === "unsettled") return undefined;
  const { name, verified, names, split } = record;
  const sides = partitionsOf([...cluster.members.values()])
    .map(({ members }) => members)
    .sort(([a = 0], [b = 0]) => a - b);
  const about = { cluster: name, verified, sides };
  if (sides.length > 1) {
    const known = new Set(split?.sides.map(String));
    if (sides.every((side) => known.has(String(side)))) return undefined;
    record.split = { sides, since: momentOf(nowMs) };
    const message = `Cluster "${name}" has split: ${sidesInWords(sides, names)}.`;
    return { type: "split", level: "warn", message, ...about };
  }
  if (split === undefined) return undefined;
  const present = new Set(sides[0]);
  if (split.sides.filter((side) => side.some((id) => present.has(id))).length < 2) return undefined;
  record.split = undefined;
  const message = `Cluster "${name}" has merged into one partition: ${sidesInWords(sides, names)}.`;
  return { type: "merge", level: "notice", message, ...about };
}
