/**
 * Faults of a group whose clusters are split. Each first node reaches only the first member, and
 * each second node only the others, so two owners would give the vote to both.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { ETCD_CLIENT_PORT, VOTE_PORT } from "../../lab/group/addresses.js";
import type { GroupLab } from "../../lab/group/lab.js";
import type { Member } from "../../lab/group/member.js";
import { type PairOptions, TIMEOUT_MS } from "../../lab/group/pair.js";
import { addressOf, type Flavour, type LabNode, pathsBetween } from "../../lab/index.js";
import type { Path } from "../../lab/network.js";

/** A wrongful new owner would take over, wait out the presumed hold, and grant within this. */
const WRONG_GRANT_MS_MAX = 4000 + 1.84 * TIMEOUT_MS + 3000;
/** An old owner that wrongly went on would grant within this. */
const WRONG_RENEWAL_MS_MAX = 6000;

type Side = "first" | "second";
export type Story = (lab: GroupLab) => Promise<void>;

function waitForWinner(lab: GroupLab, side: Side): Promise<boolean> {
  return lab.waitFor(`the ${side} nodes alone to be quorate`, () => {
    expectOneHalf(lab);
    return lab.pairs.every((pair) => pair.isWonBy(pair[side]));
  });
}

function expectOneHalf(lab: GroupLab): void {
  for (const pair of lab.pairs)
    expect(pair.doubleQuorumMs(), `both halves of ${pair.name}`).toBe(0);
}

/** Goes on until `untilMs`, and until both halves of each cluster have asked, at different members. */
async function watchUntil(lab: GroupLab, untilMs: number): Promise<void> {
  const [near, ...far] = lab.members;
  await Promise.all(lab.members.map((member) => member.recordSenders()));
  await sleep(Math.max(untilMs - Date.now(), 0));
  const hasAsked = async ({ number }: LabNode, members: readonly Member[]): Promise<boolean> => {
    const senders = await Promise.all(members.map((member) => member.senders()));
    return senders.flat().includes(addressOf(number));
  };
  for (const { name, first, second } of lab.pairs) {
    await lab.waitFor(`the first node of ${name} to ask`, () => hasAsked(first, [near]), 500);
    await lab.waitFor(`the second node of ${name} to ask`, () => hasAsked(second, far), 500);
  }
  expectOneHalf(lab);
}

function pathTo(port: number, from: Member, to: Member): Path {
  return { from: addressOf(from.number), to: addressOf(to.number), port };
}

function cutFirstMember(lab: GroupLab): Promise<void> {
  const [near, ...far] = lab.members;
  return lab.network.drop(
    "members",
    far.flatMap(({ number }) => pathsBetween(near.number, number)),
  );
}

/** The members then know of each other only through etcd, and none can say that it still serves. */
function cutPorts(lab: GroupLab): Promise<void> {
  const paths = lab.members.flatMap((from) =>
    lab.others(from).map((to) => pathTo(VOTE_PORT, from, to)),
  );
  return lab.network.drop("members", paths);
}

/** Every member gets the backup, or starts empty. Returns what does it, in about a second. */
async function prepareEtcd(lab: GroupLab, backup?: Buffer): Promise<() => Promise<void>> {
  const etcds = lab.members.map(({ etcd }) => etcd);
  if (backup) await Promise.all(etcds.map((etcd) => etcd.unpack(backup)));
  return async () => {
    lab.note(backup ? "Restoring etcd." : "Wiping etcd.");
    await Promise.all(etcds.map((etcd) => etcd.stop("SIGKILL")));
    await Promise.all(etcds.map((etcd) => etcd.replaceData()));
    await Promise.all(etcds.map((etcd) => etcd.start()));
  };
}

async function termOf(member: Member): Promise<string> {
  const term = (await member.group())?.term;
  if (!term) throw new Error(`${member.host.name} knows no term.`);
  return term;
}

/** Waits for an owner in none of these terms. */
function waitForNewTerm(lab: GroupLab, ...oldTerms: string[]): Promise<Member> {
  return lab.waitFor("a new term", async () => {
    expectOneHalf(lab);
    const owner = await lab.waitForOwner();
    const term = (await owner.group())?.term;
    return !!term && !oldTerms.includes(term) && owner;
  });
}

export const wakingOwner: Story = async (lab) => {
  const [near] = lab.members;
  near.freeze();
  // Nothing but its own clock can then tell it that its term is over.
  await cutFirstMember(lab);
  await waitForWinner(lab, "second");
  near.thaw();
  lab.note("The old owner wakes.");
  const wokeMs = Date.now();
  await watchUntil(lab, wokeMs + WRONG_RENEWAL_MS_MAX);
  for (const { first } of lab.pairs)
    expect(first.timeline.since(wokeMs).filter(({ quorate }) => quorate)).toEqual([]);
};

export const linedUpSplit: Story = async (lab) => {
  await cutFirstMember(lab);
  await waitForWinner(lab, "second");
  await watchUntil(lab, Date.now() + 2000);
};

/** Ends a lab: the same split does give two quorate halves, once the group is out of the picture. */
export async function expectTwoHalvesWithoutGroup(lab: GroupLab): Promise<void> {
  const [{ qnetd, host }] = lab.members;
  lab.note("The first member becomes a single arbitrator.");
  await qnetd.stop("SIGKILL");
  await host.run(["rm", "/etc/corosync/qnetd/nssdb/register/group.json"]);
  await qnetd.start({ args: [] });
  await lab.waitFor("two quorate halves", () =>
    lab.pairs.every((pair) => pair.doubleQuorumMs() > 0),
  );
}

export const lostMajority: Story = async (lab) => {
  const [, ...far] = lab.members;
  await cutPorts(lab);
  await Promise.all(far.map(({ etcd }) => etcd.stop("SIGKILL")));
  await watchUntil(lab, Date.now() + WRONG_GRANT_MS_MAX);
  expect(lab.nodes.filter(({ timeline }) => timeline.current.quorate).map(({ id }) => id)).toEqual(
    [],
  );
  for (const member of lab.members) expect(await member.isOwner()).toBe(false);
  await Promise.all(far.map((member) => member.start()));
};

/** First the disk under the owner and etcd's leader all but stops, and then the others crawl too. */
export const slowDisks: Story = async (lab) => {
  const [near, ...far] = lab.members;
  await lab.makeEtcdLeader(near);
  await lab.network.drop(
    "members",
    far.flatMap((other) => [pathTo(VOTE_PORT, near, other), pathTo(VOTE_PORT, other, near)]),
  );
  // The owner would otherwise just write through another host's etcd.
  await lab.network.drop(
    "etcd",
    far.map((to) => pathTo(ETCD_CLIENT_PORT, near, to)),
  );
  const tracers = [await near.etcd.slowDisk(5000)];
  await waitForWinner(lab, "second");
  lab.note("All disks are slow.");
  await lab.network.repair("etcd");
  for (const { etcd } of far) tracers.push(await etcd.slowDisk(1200));
  await watchUntil(lab, Date.now() + 2 * WRONG_RENEWAL_MS_MAX);
  for (const tracer of tracers) {
    expect(tracer.log).toContain("(DELAYED)");
    await tracer.stop();
  }
};

/** The backup names a term of the second member, which runs on as a standby. */
export const oldBackup: Story = async (lab) => {
  const [near, far] = lab.members;
  await lab.makeOwner(far);
  const backedUpTerm = await termOf(far);
  const restore = await prepareEtcd(lab, await far.etcd.backUp());
  await lab.makeOwner(near);
  await waitForWinner(lab, "first");
  const lostTerm = await termOf(near);
  await cutPorts(lab);
  await restore();
  const restoredMs = Date.now();
  await waitForNewTerm(lab, backedUpTerm, lostTerm);
  await watchUntil(lab, restoredMs + WRONG_GRANT_MS_MAX);
};

/** The old owner wakes to find its key just as it left it, while the other half has the vote. */
export const backupOfFrozenOwner: Story = async (lab) => {
  const [near, ...far] = lab.members;
  const backedUpTerm = await termOf(near);
  near.freeze([near.qnetd]);
  const backup = await near.etcd.backUp();
  expect(backup.includes(backedUpTerm)).toBe(true);
  const restore = await prepareEtcd(lab, backup);
  await waitForWinner(lab, "second");
  const lostTerm = await termOf(await lab.waitForOwner(far));
  await cutPorts(lab);
  await restore();
  near.thaw();
  await lab.waitFor(
    "the old owner to write to etcd",
    async () => (await near.group())?.etcd.writable,
  );
  const wokeMs = Date.now();
  const counted = lab.pairs.filter((pair) => pair.isWonBy(pair.second));
  expect(counted.length, "clusters whose second node still had the vote").toBeGreaterThan(0);
  await waitForNewTerm(lab, backedUpTerm, lostTerm);
  await watchUntil(lab, wokeMs + 2 * WRONG_RENEWAL_MS_MAX);
};

export const wipedEtcd: Story = async (lab) => {
  const lostTerm = await termOf(lab.members[0]);
  await cutPorts(lab);
  await (
    await prepareEtcd(lab)
  )();
  const wipedMs = Date.now();
  await waitForNewTerm(lab, lostTerm);
  await watchUntil(lab, wipedMs + WRONG_GRANT_MS_MAX);
};

/** It can still write to etcd, so nobody would ever take over from it. */
export const ownerOutOfReach: Story = async (lab) => {
  const [near, ...far] = lab.members;
  const paths = far.map((from) => pathTo(VOTE_PORT, from, near));
  await lab.network.drop("members", paths);
  const owner = await lab.waitForOwner(far);
  expect((await near.group())?.etcd.writable).toBe(true);
  await lab.waitFor(
    "the new owner to hear every node",
    async () => (await lab.listing(owner)).size === lab.nodes.length,
  );
  await waitForWinner(lab, "first");
  await watchUntil(lab, Date.now());
};

/** The clusters for these stories. */
export function apart(...flavours: Flavour[]): PairOptions[] {
  return flavours.map((flavour) => ({ flavour, way: "apart" }));
}

/** Plays each from the same start: the first member is the owner, and the first nodes have the vote. */
export async function play(lab: GroupLab, ...stories: Story[]): Promise<void> {
  // Corosync can bring back a vote that a stock node gains on a broken ring, as in any new term.
  // That is a stated limit, so the split comes after the vote and ends before the first takeover.
  await lab.waitForVotes();
  await Promise.all(lab.pairs.map((pair) => pair.split()));
  await waitForWinner(lab, "first");
  for (const story of stories) {
    await lab.network.repair("members");
    await lab.makeOwner(lab.members[0]);
    await waitForWinner(lab, "first");
    lab.note(`Story: ${story.name}`);
    await story(lab);
    lab.note("The story is over.");
    expectOneHalf(lab);
  }
}

export async function expectRecovery(lab: GroupLab): Promise<void> {
  await lab.network.repair("members");
  await lab.waitForHealth();
  await waitForWinner(lab, "first");
}
