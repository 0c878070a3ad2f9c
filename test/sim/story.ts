import type { NodeHost } from "./node-host.js";
import type { World } from "./world.js";

/** Does something to a node or its world, and returns the repair. It draws no random number. */
export type Action = (node: NodeHost) => (() => void) | void;

interface Entry {
  readonly atMs: number;
  readonly play: (world: World) => void;
}

/** What is done to one world and when, kept so that the same can be done to another. */
export class Story {
  private readonly entries: Entry[] = [];

  constructor(private readonly world: World) {}

  /** Returns the repair, which joins the story when it is called. */
  act(name: string, target: NodeHost, action: Action, sparesNodes = false): () => void {
    const index = this.world.nodes.indexOf(target);
    const repairs = new Map<World, ReturnType<Action>>();
    this.add((world) => {
      world.note("FAULT", `${name} (node ${target.nodeId})`);
      if (!sparesNodes) world.nodesDisturbedMs = world.timeline.nowMs;
      repairs.set(world, action(world.nodes[index]!));
    });
    return () =>
      this.add((world) => {
        const repair = repairs.get(world);
        if (!repair) return;
        world.note("REPAIR", `${name} (node ${target.nodeId})`);
        if (!sparesNodes) world.nodesDisturbedMs = world.timeline.nowMs;
        repair();
      });
  }

  /** Schedules the whole story in a world that has just begun. */
  retell(world: World): void {
    for (const { atMs, play } of this.entries) world.timeline.at(atMs, () => play(world));
  }

  private add(play: Entry["play"]): void {
    this.entries.push({ atMs: this.world.timeline.nowMs, play });
    play(this.world);
    this.world.gaps?.review();
  }
}
