import { Facts, type NodeSet } from "./facts.js";
import type { World } from "./world.js";

export const SAMPLE_MS = 250;

/** A moment at which no node is at work. */
export interface Sample {
  readonly facts: Facts;
  /** Under `wait_for_all`, the moment at which each node last lost quorum. */
  readonly losses: readonly (Facts | undefined)[];
}

/** Records the times at which no side of a world is at work, for a comparison with stock. */
export class Gaps {
  readonly samples: Sample[] = [];
  private lastSide: NodeSet = 0;
  private quorate: NodeSet = 0;
  private losses: Sample["losses"] = [];
  private ticking = false;

  constructor(private readonly world: World) {}

  /** To be called after every fault, repair and change of quorum. Returns whether there is a gap. */
  review(): boolean {
    const { nodes, timeline, setup } = this.world;
    let [atWork, quorate, anyOut] = [0, 0, false];
    for (let index = 0; index < nodes.length; index++) {
      const node = nodes[index]!;
      if (node.outage.review()) anyOut = true;
      if (node.atWork) atWork |= 1 << index;
      if (node.quorum.info.quorate) quorate |= 1 << index;
    }
    this.lastSide = atWork || this.lastSide;
    const lost = this.quorate & ~quorate;
    this.quorate = quorate;
    if (setup.waitForAll && lost !== 0) {
      const facts = new Facts(this.world, this.lastSide);
      this.losses = nodes.map((_node, index) => (lost & (1 << index) ? facts : this.losses[index]));
    }
    if (!this.ticking && (atWork === 0 || anyOut)) {
      this.ticking = true;
      timeline.after(SAMPLE_MS, this.tick);
    }
    return atWork === 0;
  }

  private readonly tick = (): void => {
    this.ticking = false;
    if (!this.review()) return;
    this.samples.push({ facts: new Facts(this.world, this.lastSide), losses: this.losses });
  };
}
