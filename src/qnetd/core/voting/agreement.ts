import type { NodeNames } from "../../../pure/node-names.js";
import { nodesInWords } from "../../../pure/words.js";
import { formatRing, type RingId } from "../../../protocol/values.js";
import type { Member } from "./member.js";

/** Each missed reload adds one. The limit bounds the work for a decision. */
const NODE_LISTS_MAX = 8;

/** A ring, with the connected nodes that report it. */
export interface Side {
  readonly ringId: RingId;
  readonly members: readonly number[];
  readonly reporters: Member[];
}

export type Agreement =
  /**
   * `configured` has the nodes of every list. `sample` is any reporter: admission has made sure
   * that all share its settings.
   */
  | { agreed: true; configured: readonly number[]; sides: readonly Side[]; sample: Member }
  | { agreed: false; why: string };

/** The side that one node reports. It is on that side even if its list leaves it out. */
export function sideOf(member: Member): Side {
  const { nodeId } = member.who;
  const listed = member.membership?.ids ?? [];
  const members = listed.includes(nodeId) ? listed : [...listed, nodeId];
  return { ringId: member.ringId, members, reporters: [member] };
}

/** How many nodes a side takes the cluster to have. During a reload its nodes may differ in that. */
export function listedCountOf({ reporters }: Side): number {
  return Math.min(...reporters.map(({ config }) => config?.ids.length ?? Infinity));
}

export function listKeyOf({ reporters }: Side): string | undefined {
  return reporters[0]?.config?.key;
}

/** The sides that the nodes report, unless a report is still worth waiting for. */
export function findAgreement(
  members: ReadonlyMap<number, Member>,
  presuming: boolean,
  nowMs: number,
  names: NodeNames,
): Agreement {
  const reporters: Member[] = [];
  const awaited: number[] = [];
  for (const [nodeId, member] of members) {
    if (member.hasReported(presuming, nowMs)) reporters.push(member);
    else if (member.changingRing || nowMs < member.firstReportDueMs) awaited.push(nodeId);
  }
  if (awaited.length === 0) return sortIntoSides(reporters, names);
  return { agreed: false, why: `waiting for a report from ${nodesInWords(awaited, names)}` };
}

/** Sorts complete reports into disjoint sides, or says which two contradict each other. */
function sortIntoSides(reporters: readonly Member[], names: NodeNames): Agreement {
  const [first] = reporters;
  if (first?.config === undefined) return { agreed: false, why: "no node has reported" };

  const lists = new Map([[first.config.key, first.config.ids]]);
  const sides = new Map<string, Side>();
  const listedBy = new Map<number, Member>();
  for (const member of reporters) {
    if (member.config) lists.set(member.config.key, member.config.ids);
    if (lists.size > NODE_LISTS_MAX) {
      const remedy = "(give every node the same corosync.conf and reload it)";
      return {
        agreed: false,
        why: `the nodes have over ${NODE_LISTS_MAX} different node lists ${remedy}`,
      };
    }
    const key = `${formatRing(member.ringId)} ${member.membership?.key}`;
    const known = sides.get(key);
    const side = sideOf(member);
    for (const nodeId of known ? [member.who.nodeId] : side.members) {
      const other = listedBy.get(nodeId);
      if (other && other !== known?.reporters[0]) {
        const both = nodesInWords([other.who.nodeId, member.who.nodeId], names);
        return { agreed: false, why: `${both} do not report the same membership yet` };
      }
      listedBy.set(nodeId, known?.reporters[0] ?? member);
    }
    if (known) known.reporters.push(member);
    else sides.set(key, side);
  }
  const configured = lists.size === 1 ? first.config.ids : [...new Set([...lists.values()].flat())];
  return { agreed: true, configured, sides: [...sides.values()], sample: first };
}
