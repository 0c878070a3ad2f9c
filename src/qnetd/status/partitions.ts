import type { PartitionSnapshot } from "../../observe/snapshot/snapshot.js";
import { formatRing } from "../../protocol/values.js";
import { sideOf, type Side } from "../core/voting/agreement.js";
import { scoreOf } from "../core/voting/algorithms/ranking.js";
import type { Member } from "../core/voting/member.js";

/** As they are reported, so they may overlap while the decision is unsettled. */
export function partitionsOf(members: readonly Member[]): PartitionSnapshot[] {
  const sides = new Map<string, Side>();
  for (const member of members) {
    if (member.membership === undefined) continue;
    const key = `${formatRing(member.ringId)} ${member.membership.key}`;
    const known = sides.get(key);
    if (known) known.reporters.push(member);
    else sides.set(key, sideOf(member));
  }
  return [...sides.values()].map(({ ringId, members, reporters }) => ({
    ringId: formatRing(ringId),
    members,
    connected: reporters.map(({ who }) => who.nodeId),
    score: scoreOf(reporters),
    hasVote: reporters.some(({ verdict }) => verdict === "ack"),
  }));
}
