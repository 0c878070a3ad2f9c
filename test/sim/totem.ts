import { MemoryRing } from "../../src/qdevice/corosync/memory-node.js";
import type { NodeHost } from "./node-host.js";
import type { World } from "./world.js";

/** Forms rings as corosync's membership protocol would: each side in its own time. */
export class Totem {
  private seq = 0n;

  constructor(private readonly world: World) {}

  /** The sets of running nodes that can reach each other. */
  get groups(): NodeHost[][] {
    const running = this.world.nodes.filter((node) => node.corosync?.running);
    const segments = new Set(running.map(({ segment }) => segment));
    return [...segments].map((segment) => running.filter((node) => node.segment === segment));
  }

  ringOf(group: readonly NodeHost[]): MemoryRing {
    return new MemoryRing(
      group.map(({ quorum }) => quorum),
      ++this.seq,
    );
  }

  hasRing(group: readonly NodeHost[]): boolean {
    const ring = group[0]?.quorum.ring;
    return ring?.nodes.length === group.length && group.every(({ quorum }) => quorum.ring === ring);
  }

  /** To be called when a node comes or goes, or the network changes. */
  reconsider(): void {
    const { timeline, random, setup } = this.world;
    for (const group of this.groups) {
      timeline.after(random.between(1, 1.5) * setup.tokenMs, () => {
        const current = this.groups.find(([first]) => first === group[0]);
        const unchanged =
          current?.length === group.length && current.every((n, i) => n === group[i]);
        if (unchanged && !this.hasRing(group)) this.form(group);
      });
    }
  }

  private form(group: readonly NodeHost[]): void {
    const ring = this.ringOf(group);
    for (const { corosync, quorum } of group) {
      corosync.startTimer(this.world.random.between(0, 10), () => {
        if (ring.ringId.seq <= (quorum.ring?.ringId.seq ?? 0n)) return;
        quorum.enter(ring);
        // The network may have changed again while this ring was on its way.
        if (
          !this.groups.some(
            (now) => now.length === group.length && now.every((n, i) => n === group[i]),
          )
        ) {
          this.reconsider();
        }
      });
    }
  }
}
