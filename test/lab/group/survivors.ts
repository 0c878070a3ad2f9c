/** Faults of a member's host, and how nodes that are alone in their clusters live through them. */
import { setTimeout as sleep } from "node:timers/promises";
import type { NodeSnapshot } from "../../../src/observe/snapshot/snapshot.js";
import { pathsBetween } from "../network.js";
import type { LabNode } from "../node.js";
import { BALANCER_NUMBER } from "./addresses.js";
import type { GroupLab } from "./lab.js";
import type { Member } from "./member.js";
import { type PairOptions, TIMEOUT_MS } from "./pair.js";
import { snapshotOf } from "./snapshots.js";

/** The last needs `buildRelease` first. */
export const SURVIVORS: readonly PairOptions[] = [
  { flavour: "castvote", way: "name" },
  { flavour: "castvote", way: "hosts" },
  { flavour: "castvote", way: "balancer" },
  { flavour: "released", way: "hosts" },
];

/** By then corosync has dropped any vote from before a fault. */
export const OLD_VOTE_MS_MAX = 1.2 * TIMEOUT_MS;
const LOOK_STEP_MS = 50;

export interface HostFault {
  readonly name: string;
  readonly strike: (lab: GroupLab, member: Member) => unknown;
  readonly repair: (lab: GroupLab, member: Member) => unknown;
}

export const POWER_LOSS: HostFault = {
  name: "loses power",
  strike: async (lab, { host, etcd, qnetd }) => {
    await lab.network.unplug(host);
    await host.killAll();
    await Promise.all([etcd.process.exited, qnetd.process.exited]);
    // The kernel would otherwise deliver the dead sockets' goodbyes once the host is back.
    await host.run(["ss", "-Kt"]);
  },
  repair: async (lab, member) => {
    await lab.network.plug(member.host);
    await member.start();
  },
};

export const CUT: HostFault = {
  name: "is cut off",
  strike: (lab, { host }) => lab.network.unplug(host),
  repair: (lab, { host }) => lab.network.plug(host),
};

export const FREEZE: HostFault = {
  name: "freezes",
  strike: (_, member) => member.freeze(),
  repair: (_, member) => member.thaw(),
};

/** Both get the signal at once, as from a systemd that knows no order between them. */
export const RESTART: HostFault = {
  name: "is restarted in order",
  strike: (_, { qnetd, etcd }) => Promise.all([qnetd.stop(), etcd.stop()]),
  repair: (_, member) => member.start(),
};

export const UPGRADE: HostFault = {
  name: "has its arbitrator restarted",
  strike: (_, { qnetd }) => qnetd.stop(),
  repair: (_, member) => member.start(),
};

export interface Recovery {
  /** Until another member said that it was the owner. Undefined if a standby was struck. */
  readonly takeoverMs: number | undefined;
  /** Until the owner had granted the survivor the vote on a new connection, by cluster. */
  readonly backMs: ReadonlyMap<string, number>;
}

const survivorsOf = (lab: GroupLab): LabNode[] => lab.pairs.map(({ first }) => first);

/** Each cluster loses its second node. Returns when the first ones were all quorate alone. */
export async function leaveSurvivors(lab: GroupLab): Promise<number> {
  await Promise.all(lab.pairs.map((pair) => pair.loseSecond()));
  await lab.waitFor("lone survivors", () => lab.pairs.every((pair) => pair.isWonBy(pair.first)));
  return Date.now();
}

/** Waits until each survivor is connected and knows of a spare path, if it has any. */
async function waitForCalm(lab: GroupLab): Promise<void> {
  for (const { qdevice, host } of survivorsOf(lab)) {
    await lab.waitFor(`${host.name} to have the vote and a spare path`, async () => {
      const { hasVote, link, paths = [] } = (await snapshotOf<NodeSnapshot>(qdevice))?.device ?? {};
      const hasSpare = paths.length === 1 || paths.some(({ state }) => state === "ready");
      return hasVote && link?.connected && hasSpare;
    });
  }
}

/** Throws unless corosync's log shows every survivor quorate without a break. */
export function checkQuorumSince(lab: GroupLab, sinceMs: number): void {
  const losers = lab.pairs.filter(({ first }) => !first.timeline.stayedQuorateSince(sinceMs));
  if (losers.length > 0)
    throw new Error(`Quorum was lost in ${losers.map(({ name }) => name).join()}.`);
}

/** Makes `member` the owner and etcd's leader. */
export async function gatherRoles(lab: GroupLab, member: Member): Promise<void> {
  await lab.makeOwner(member);
  await lab.makeEtcdLeader(member);
  await waitForCalm(lab);
}

/** Brings every survivor's connection onto one standby, by closing the way to the others for a while. */
export async function gatherConnections(
  lab: GroupLab,
  standby: Member,
  owner: Member,
): Promise<void> {
  await waitForCalm(lab);
  lab.note(`Moving the connections to ${standby.host.name}.`);
  const callers = [BALANCER_NUMBER, ...survivorsOf(lab).map(({ number }) => number)];
  // One at a time, so that a node's first try of another path is never in vain twice.
  const paths = [];
  for (const other of lab.others(standby)) {
    paths.push(...callers.flatMap((caller) => pathsBetween(caller, other.number, [0])));
    await lab.network.drop("detour", [...paths]);
    for (const node of survivorsOf(lab)) {
      await lab.waitFor(
        `${node.host.name} to leave ${other.host.name}`,
        async () => {
          const carrier = await lab.carrierOf(node, owner);
          return carrier !== undefined && lab.network.carries(node.number, carrier.number);
        },
        300,
      );
    }
  }
  await lab.network.repair("detour");
  await waitForCalm(lab);
}

/**
 * Lets the fault strike, keeps it up for `lastsMs` and until all survivors are back, and repairs it.
 * Throws if one of them lost quorum meanwhile.
 */
export async function liveThrough(
  lab: GroupLab,
  fault: HostFault,
  member: Member,
  lastsMs = OLD_VOTE_MS_MAX,
): Promise<Recovery> {
  const owner = await lab.waitForOwner();
  const before = await lab.listing(owner);
  const callers = member === owner ? undefined : await member.callers();
  const isHit = ({ id }: LabNode): boolean =>
    callers?.some((caller) => before.get(id)?.address.endsWith(caller)) ?? true;
  const awaited = new Set(lab.pairs.filter(({ first }) => isHit(first)));
  const backMs = new Map<string, number>();
  let takeoverMs: number | undefined;

  lab.note(`The ${member === owner ? "owner" : "standby"} ${member.host.name} ${fault.name}.`);
  const struckMs = Date.now();
  const areAllBack = async (): Promise<boolean> => {
    for (const other of lab.others(member)) {
      const { group, clusters = [] } = (await other.snapshot()) ?? {};
      if (group?.owner !== other.address || !group.ready) continue;
      if (member === owner) takeoverMs ??= Date.parse(group.ownerSince) - struckMs;
      for (const pair of awaited) {
        const entry = clusters
          .find(({ name }) => name === pair.name)
          ?.nodes.find(({ nodeId }) => nodeId === pair.first.id);
        if (entry?.vote !== "ack" || entry.address === before.get(entry.nodeId)?.address) continue;
        backMs.set(pair.name, Date.now() - struckMs);
        awaited.delete(pair);
      }
    }
    checkQuorumSince(lab, struckMs);
    return awaited.size === 0;
  };
  await Promise.all([
    fault.strike(lab, member),
    lab.waitFor("every survivor to be back", areAllBack, LOOK_STEP_MS),
  ]);
  lab.note(`Takeover: ${takeoverMs} ms. Back: ${JSON.stringify(Object.fromEntries(backMs))}`);
  await sleep(Math.max(struckMs + lastsMs - Date.now(), 0));
  await fault.repair(lab, member);
  await lab.waitForHealth();
  await waitForCalm(lab);
  checkQuorumSince(lab, struckMs);
  return { takeoverMs, backMs };
}
