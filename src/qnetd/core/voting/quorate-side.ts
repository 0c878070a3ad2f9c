import { listedCountOf, listKeyOf, type Side } from "./agreement.js";
import type { Algorithm } from "./algorithms/algorithm.js";

/**
 * The side that is quorate without the vote. If node lists differ, as after the removal of a node
 * that could not be reached, the vote must not make a rival quorate beside it.
 */
export class QuorateSide {
  /** As last heard of, since that side stays quorate if it loses the arbitrator. */
  members: ReadonlySet<number> = new Set();
  /** The last decision kept the vote from a rival. */
  hasRival = false;
  private listKey: string | undefined;

  /** Takes note of the connected sides, and returns those that may have the vote. */
  withoutRivals<Kind extends Side>(sides: readonly Kind[], algorithm: Algorithm): Kind[] {
    const overlaps = (nodeIds: readonly number[]): boolean =>
      nodeIds.some((nodeId) => this.members.has(nodeId));
    const quorate = sides.filter((s) => algorithm.needsNoVote(s.members.length, listedCountOf(s)));
    const [first] = quorate;
    if (first) {
      this.members = new Set(first.members);
      this.listKey = listKeyOf(first);
    } else if (sides.some(({ members }) => overlaps(members))) {
      this.members = new Set();
    }
    // A side that lists none of those nodes is no rival: the cluster has been numbered anew.
    const isRival = ({ reporters }: Side): boolean =>
      reporters.some(({ config }) => config?.key !== this.listKey && overlaps(config?.ids ?? []));
    const allowed = sides.filter((side) => quorate.includes(side) || !isRival(side));
    this.hasRival = allowed.length < sides.length;
    return allowed;
  }
}
