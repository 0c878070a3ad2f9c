/** A lone castvote survivor, while each host of its group is lost in turn. */
import { shutDown } from "../actions.js";
import { Random } from "../random.js";
import { defaultReformMs, usualSetup, type GroupSetup } from "../setup.js";
import { World } from "../world.js";
import * as actions from "./actions.js";

const HOST_LOSSES = {
  "loses power": actions.powerOff,
  "is unplugged": actions.unplug,
  "is cut off from the other hosts": actions.cutFromMembers,
  "freezes whole": actions.freezeHost,
  "has its member frozen": actions.freeze,
  "has its member killed": actions.kill,
  "has its member restarted": actions.stop,
  reboots: actions.reboot,
} as const;

export const LOSSES = Object.keys(HOST_LOSSES) as Ordeal["loss"][];

export interface Ordeal {
  readonly loss: keyof typeof HOST_LOSSES;
  readonly route: GroupSetup["route"];
  readonly timeoutMs: number;
}

const LOSS_MS_MAX = 14_000;
/** For a takeover that began just before the repair, and for the load balancer. */
const REST_MS = 8000;

/**
 * Returns the least time that the survivor's lease had left, or 0 if it lost the vote. The owner is
 * lost twice, and a standby once. Mostly the lost host has etcd's leader too.
 */
export function survivorsMarginMs(seed: number, { loss, route, timeoutMs }: Ordeal): number {
  const random = new Random(seed);
  const setup = {
    ...usualSetup(["castvote", "castvote"], timeoutMs),
    reformMs: defaultReformMs(2),
    group: { route, seed, seesRivals: true, keepsDeadline: true },
  };
  const world = new World(setup, random.fork(), false);
  const { group } = world.groupHost!;
  const survivor = world.nodes[0]!;
  world.run(5 * timeoutMs, () => world.settled);
  shutDown(world.nodes[1]!);
  world.run(timeoutMs + random.between(0, timeoutMs));

  let marginMs = Infinity;
  const isLost = (): boolean => {
    const leftMs = survivor.ackPolledMs + timeoutMs - world.timeline.nowMs;
    marginMs = Math.min(marginMs, survivor.atWork && survivor.countsVote ? leftMs : 0);
    return marginMs <= 0;
  };
  for (const offset of [0, random.pick([1, 2]), 0]) {
    if (isLost()) break;
    const host = group.hosts[(group.owner!.host.index + offset) % group.hosts.length]!;
    if (random.chance(0.75)) group.etcd.leader = host.index;
    const repair = HOST_LOSSES[loss](group, host);
    world.run(random.between(0, LOSS_MS_MAX), isLost);
    repair();
    world.run(REST_MS + random.between(0, timeoutMs / 5), isLost);
  }
  return Math.max(marginMs, 0);
}
