import type { Side } from "./agreement.js";

/**
 * A side that has every node of its own node list is quorate without the vote. If lists differ, as
 * after the removal of a node that could not be reached, the vote must not make a rival quorate too.
 */
export class WholeSide {
  /** The side that was whole when last heard of. It stays quorate if it loses the arbitrator. */
  members: readonly number[] = [];

  /** Takes note of the connected sides, and returns those that may have the vote. */
  withoutRivals<Kind extends Side>(sides: readonly Kind[]): Kind[] {
    const overlaps = (nodeIds: readonly number[]): boolean =>
      nodeIds.some((nodeId) => this.members.includes(nodeId));
    const whole = sides.find((side) => side.reporters.some((m) => m.listsOnly(side.members)));
    if (whole) this.members = whole.members;
    else if (sides.some(({ members }) => overlaps(members))) this.members = [];
    // A side that lists none of those nodes is no rival: the cluster has been numbered anew.
    return sides.filter(
      (side) => side === whole || !side.reporters.some((m) => overlaps(m.config?.ids ?? [])),
    );
  }
}
