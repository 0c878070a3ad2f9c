import type { MemoryRing } from "../../src/qdevice/corosync/memory-node.js";
import { Facts, type NodeSet } from "./facts.js";
import type { World } from "./world.js";

export const SAMPLE_MS = 250;

/** A moment at which no node is at work. */
export interface Sample {
  readonly facts: Facts;
  /** Under `wait_for_all`, the moment at which each node last lost quorum. */
  readonly losses: readonly (Facts | undefined)[];
}

/** The last nodes at work lost quorum, and were the next to have it, in the same ring. */
export interface Dip {
  readonly facts: Facts;
  readonly nodes: NodeSet;
}

/** Records the times at which no side of a world is at work, for a comparison with stock. */
export class Gaps {
  readonly samples: Sample[] = [];
  readonly dips: Dip[] = [];
  private dip: (Dip & { ring: MemoryRing | undefined }) | undefined;
  private workBeganMs = 0;
  private atWork: NodeSet = 0;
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
    this.followDip(atWork, lost);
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

  private followDip(atWork: NodeSet, lost: NodeSet): void {
    const ringOf = (set: NodeSet): MemoryRing | undefined =>
      this.world.nodes[31 - Math.clz32(set)]?.quorum.ring;
    const { nowMs } = this.world.timeline;
    const nodes = this.atWork & lost;
    if (this.atWork === 0) this.workBeganMs = nowMs;
    this.atWork = atWork;
    // A flicker as quorum comes is a part of the lag before it.
    if (atWork === 0 && nodes !== 0 && nowMs - this.workBeganMs > SAMPLE_MS) {
      this.dip = { facts: new Facts(this.world, this.lastSide), nodes, ring: ringOf(nodes) };
    } else if (atWork !== 0 && this.dip) {
      if (ringOf(atWork) === this.dip.ring) this.dips.push(this.dip);
      this.dip = undefined;
    }
  }

  private readonly tick = (): void => {
    this.ticking = false;
    if (!this.review()) return;
    this.samples.push({ facts: new Facts(this.world, this.lastSide), losses: this.losses });
  };
}
