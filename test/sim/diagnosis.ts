import type { StockSide } from "./exceptions.js";
import type { Facts } from "./facts.js";

/** The likely cause of a breach of rule 2, by which findings are sorted. It excuses nothing. */
export function diagnose(ours: Facts, { ring, atWork, setup }: StockSide): string {
  const outside = ~ring;
  if (setup.waitForAll && (ours.counting & outside) !== 0) {
    return "the vote is with a side that wait_for_all keeps inquorate";
  }
  if (ours.lossBroughtBack & ring) return "corosync has brought back an earlier loss of the vote";
  if (ours.deposed && ours.silentHolders) {
    return "a working side is refused while the winner still has to wait";
  }
  if (ours.arbitratorIsNew && ours.listsAbsentNode) {
    return "a restarted arbitrator waits for a listed node that never ran";
  }
  if (ours.pausedSpare & ours.unconnected & ring) {
    return "a ring that needs no vote is paused for a node that has no connection";
  }
  if (ours.unlisted) return "a node is missing from its own list";
  if (ours.listsDiffer) {
    const cost =
      ours.pausedSpare & ring ? "a ring that needs no vote is paused" : "no vote is given";
    return `node lists differ under ${setup.algorithm}, and ${cost}`;
  }
  if (ours.pausedSpare & ring) return "a ring that needs no vote is paused";
  if (ours.silentHolders & outside) return "a silent node's vote is held too long";
  if (ours.stoppedStock) return "a stock node has stopped cleanly";
  if (ours.unconnected & atWork) return "a node is slow to connect again";
  if (ours.counting & ring) return "the side has the vote, but lost quorum";
  if (ours.arbitratorIsNew) return "the arbitrator has restarted";
  return ours.refused & ring ? "the side is refused" : "no known cause";
}
