import { setTimeout as sleep } from "node:timers/promises";
import type { MemberSnapshot } from "../../../src/observe/snapshot/snapshot.js";
import type { Service } from "../daemon.js";
import { LAB_NEEDS } from "../index.js";
import { Network } from "../network.js";
import type { LabNode } from "../node.js";
import { describeLab } from "../report.js";
import { installStore } from "../stores.js";
import { BALANCER_NUMBER, MEMBER_NUMBERS } from "./addresses.js";
import { Balancer } from "./balancer.js";
import { Member } from "./member.js";
import { Pair, type PairOptions } from "./pair.js";
import { serverStore } from "./stores.js";

export const GROUP_LAB_NEEDS = {
  root: true,
  packages: [...LAB_NEEDS.packages, "etcd-client", "etcd-server", "haproxy", "strace"],
} as const;

const WAIT_TIMEOUT_MS = 60_000;
const WAIT_STEP_MS = 100;

let lastStart: Promise<unknown> = Promise.resolve();

/** Starting daemons costs far more than running them, so labs take turns at it. */
function inTurn(start: () => Promise<void>): Promise<void> {
  const turn = lastStart.then(start);
  lastStart = turn.catch(() => undefined);
  return turn;
}

type Three<Item> = readonly [Item, Item, Item];

/** Three hosts that each run etcd and an arbitrator, and the clusters that they serve. */
export class GroupLab {
  private readonly notes: string[] = [];

  private constructor(
    readonly network: Network,
    readonly members: Three<Member>,
    readonly pairs: readonly Pair[],
    private readonly balancer: Balancer | undefined,
  ) {}

  /** Runs `scenario` once every node has the vote. A failure shows the timelines and the logs. */
  static async run<Result>(
    clusters: readonly PairOptions[],
    scenario: (lab: GroupLab) => Promise<Result>,
  ): Promise<Result> {
    const network = await Network.create();
    let lab: GroupLab | undefined;
    try {
      lab = await GroupLab.create(network, clusters);
      await lab.start();
      return await scenario(lab);
    } catch (error) {
      if (lab && error instanceof Error) error.message += `\n${await lab.report()}`;
      throw error;
    } finally {
      await network.close();
    }
  }

  private static async create(network: Network, clusters: readonly PairOptions[]) {
    const addMember = async (number: number): Promise<Member> => {
      const host = await network.addHost(`member${number}`, number);
      await installStore(host, await serverStore(), "qnetd");
      return new Member(number, host);
    };
    const [a, b, c] = MEMBER_NUMBERS;
    const members = [await addMember(a), await addMember(b), await addMember(c)] as const;
    const pairs: Pair[] = [];
    for (const [index, options] of clusters.entries())
      pairs.push(await Pair.create(network, 10 * index + 11, options));
    const balancer = clusters.some(({ way }) => way === "balancer")
      ? new Balancer(await network.addHost("balancer", BALANCER_NUMBER))
      : undefined;
    return new GroupLab(network, members, pairs, balancer);
  }

  get nodes(): LabNode[] {
    return this.pairs.flatMap((pair) => pair.nodes);
  }

  others(member: Member): Member[] {
    return this.members.filter((other) => other !== member);
  }

  /** Marks a step in the report of a failure. */
  note(text: string): void {
    this.notes.push(`${new Date().toISOString().slice(11, 23)} ${text}`);
  }

  /** Returns what `look` gives, once that is neither false nor undefined. */
  async waitFor<Found>(
    what: string,
    look: () => Found | false | undefined | Promise<Found | false | undefined>,
    stepMs = WAIT_STEP_MS,
  ): Promise<Found> {
    const deadlineMs = performance.now() + WAIT_TIMEOUT_MS;
    for (;;) {
      const found = await look();
      if (found !== false && found !== undefined) return found;
      if (performance.now() > deadlineMs)
        throw new Error(`Waited ${WAIT_TIMEOUT_MS} ms for ${what}.`);
      await sleep(stepMs);
    }
  }

  waitForOwner(among: readonly Member[] = this.members): Promise<Member> {
    return this.waitFor(`an owner among ${among.map(({ host }) => host.name).join()}`, async () => {
      for (const member of among) if (await member.isOwner()) return member;
      return undefined;
    });
  }

  /** Waits until all members agree on the owner and say that they would survive a loss. */
  async waitForHealth(): Promise<Member> {
    const owner = await this.waitFor("a healthy group", async () => {
      const groups = await Promise.all(this.members.map((member) => member.group()));
      const isWell = groups.every(
        (group) =>
          group?.ready &&
          group.survivesLoss &&
          group.term === groups[0]?.term &&
          group.members.length === this.members.length &&
          group.members.every(({ state, linkFault }) => /owner|standby/.test(state) && !linkFault),
      );
      return isWell && this.members.find(({ address }) => address === groups[0]?.owner);
    });
    this.favour();
    return owner;
  }

  /** Waits until corosync counts the vote on every node. */
  async waitForVotes(): Promise<void> {
    for (const node of this.nodes)
      await this.waitFor(`the vote on ${node.host.name}`, () => node.hasVote(), 500);
  }

  /** By orderly stops, with the third member out of the way. */
  async makeOwner(wanted: Member): Promise<void> {
    const owner = await this.waitForHealth();
    if (owner === wanted) return;
    this.note(`Making ${wanted.host.name} the owner.`);
    const third = this.others(wanted).find((member) => member !== owner)!;
    await third.qnetd.stop();
    await owner.qnetd.stop();
    await this.waitForOwner([wanted]);
    await Promise.all([third.start(), owner.start()]);
    if ((await this.waitForHealth()) !== wanted)
      throw new Error("The owner changed for no reason.");
  }

  async makeEtcdLeader({ etcd, host }: Member): Promise<void> {
    await this.waitFor(`${host.name} to lead etcd`, async () => {
      const wanted = await etcd.status();
      if (wanted === undefined || wanted.isLeader) return wanted;
      for (const member of this.members)
        if ((await member.etcd.status())?.isLeader) await member.etcd.handLeadTo(wanted.memberId);
      return false;
    });
  }

  /** The owner's entries for the nodes that are connected to it, by their ids. */
  async listing(owner: Member): Promise<Map<number, MemberSnapshot>> {
    const clusters = (await owner.snapshot())?.clusters ?? [];
    return new Map(clusters.flatMap(({ nodes }) => nodes.map((node) => [node.nodeId, node])));
  }

  /** The member whose kernel has the very connection that the owner names as the node's address. */
  async carrierOf(node: LabNode, owner: Member): Promise<Member | undefined> {
    const address = (await this.listing(owner)).get(node.id)?.address.replace(/^.*:ffff:|]/g, "");
    if (address === undefined) return undefined;
    for (const member of this.members)
      if ((await member.callers()).includes(address)) return member;
    return undefined;
  }

  /** Puts every daemon ahead of the tools and the starting labs that compete for the processor. */
  favour(): void {
    const services = this.nodes.flatMap(({ corosync, qdevice }) => [corosync, qdevice]);
    for (const service of [...this.servers, ...services])
      if (service.running) service.process.favour();
  }

  private async report(): Promise<string> {
    const groups = await Promise.all(this.members.map((member) => member.group()));
    const views = groups.map((group) => JSON.stringify(group));
    const logs = describeLab(this.servers, this.nodes);
    return ["--- steps", ...this.notes, "--- the members' views", ...views, logs].join("\n");
  }

  private get servers(): Service[] {
    const members = this.members.flatMap(({ qnetd, etcd }) => [qnetd, etcd]);
    return this.balancer ? [...members, this.balancer] : members;
  }

  private async start(): Promise<void> {
    await inTurn(async () => {
      await Promise.all(this.members.map((member) => member.start()));
      for (const member of this.members)
        await this.waitFor(`${member.host.name} to answer`, () => member.group());
      await Promise.all(this.nodes.map(({ corosync }) => corosync.start()));
      this.favour();
    });
    await this.waitFor("each cluster to form one ring", () =>
      this.pairs.every((pair) => pair.isWhole),
    );
    await this.waitForHealth();
    await this.balancer?.start();
    await inTurn(async () => {
      await Promise.all(this.nodes.map(({ qdevice }) => qdevice.start()));
      await this.waitForVotes();
      this.favour();
    });
    this.note("Every node has the vote.");
  }
}
