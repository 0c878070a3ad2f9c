import { MemoryRing, type MemoryNode } from "../../src/qdevice/corosync/memory-node.js";
import type { NodeHost } from "./node-host.js";
import type { Random } from "./random.js";
import type { World } from "./world.js";

/** Consensus is 1.2 tokens, so this much of `reformMs` passes before a node gives its ring up. */
const TOKEN_SHARE = 1 / 2.2;
/** The longest that the token takes to go round a sound ring of several nodes. */
const ROUND_MS_MAX = 3;
const LONE_ROUND_MS = 0.05;
/** The longest that nodes take to agree on a ring when none of them has to be waited out. */
const AGREE_MS_MAX = 30;

/** Where one run of corosync stands. Its votequorum hears of `ring` a moment later. */
interface Seat {
  ring: MemoryRing;
  /** When it last saw the token, if that has stopped coming. */
  brokenSinceMs: number | undefined;
  /** Those that it has heard say goodbye. */
  readonly left: Set<MemoryNode>;
}

/** Forms rings and passes the token as corosync's membership protocol would. */
export class Totem {
  /** The sets of running nodes that can reach each other. */
  groups: NodeHost[][] = [];
  private seq = 0n;
  private plan = 0;
  private readonly seats = new Map<NodeHost, Seat>();
  /** The rounds of the token that wait for their ring to be sound. */
  private readonly stalled = new Map<MemoryRing, () => void>();

  constructor(
    private readonly world: World,
    private readonly random: Random,
  ) {}

  /** A corosync starts in a ring of its own. */
  admit(node: NodeHost): void {
    const ring = this.ringOf([node]);
    this.seats.set(node, { ring, brokenSinceMs: undefined, left: new Set() });
    node.quorum.enter(ring);
    this.reconsider();
  }

  announceLeave(node: NodeHost): void {
    const group = this.groups.find((group) => group.includes(node)) ?? [];
    for (const peer of group) this.seatOf(peer).left.add(node.quorum);
  }

  /** After a long hang the token's timer rings at once, and that of consensus starts only then. */
  woke(node: NodeHost): void {
    const seat = this.seatOf(node);
    if (seat.brokenSinceMs !== undefined) {
      seat.brokenSinceMs = Math.max(seat.brokenSinceMs, this.world.timeline.nowMs - this.tokenMs);
    }
    this.reconsider();
  }

  isBroken(node: NodeHost): boolean {
    return this.seatOf(node).brokenSinceMs !== undefined;
  }

  hasRing(group: readonly NodeHost[]): boolean {
    const { ring } = this.seatOf(group[0]!);
    return ring.nodes.length === group.length && this.isSound(ring);
  }

  /** To be called when a node comes or goes, or the network changes. */
  reconsider(): void {
    const { timeline } = this.world;
    this.groups = this.findGroups();
    for (const [node, seat] of this.seats) this.review(node, seat);
    this.resumeRounds();
    this.world.changed = true;
    const plan = ++this.plan;
    for (const group of this.groups) {
      const seats = group.map((node) => this.seatOf(node));
      const { ring } = seats[0]!;
      if (seats.every((seat) => seat.ring === ring && seat.brokenSinceMs === undefined)) continue;
      timeline.at(this.formsAtMs(group), () => plan === this.plan && this.form(group));
    }
  }

  private get tokenMs(): number {
    return TOKEN_SHARE * this.world.setup.reformMs;
  }

  private seatOf(node: NodeHost): Seat {
    return this.seats.get(node)!;
  }

  private findGroups(): NodeHost[][] {
    const groups: NodeHost[][] = [];
    for (const node of this.world.nodes) {
      if (!node.corosync?.running) continue;
      // A node takes no packet from one that its list lacks.
      const reaches = (peer: NodeHost): boolean =>
        peer.segment === node.segment && peer.lists(node) && node.lists(peer);
      const group = groups.find((group) => group.every(reaches));
      if (group) group.push(node);
      else groups.push([node]);
    }
    return groups;
  }

  /** A ring outlives a break that is shorter than the token. A ring of one never breaks. */
  private review(node: NodeHost, seat: Seat): void {
    const { nowMs } = this.world.timeline;
    const { ring } = seat;
    if (ring.nodes.length === 1) return;
    const group = this.groups.find((group) => group.includes(node)) ?? [];
    const present = group.filter((peer) => this.seatOf(peer).ring === ring);
    if (present.length < ring.nodes.length) seat.brokenSinceMs ??= nowMs;
    else if (nowMs - (seat.brokenSinceMs ?? nowMs) < 0.999 * this.tokenMs) {
      seat.brokenSinceMs = undefined;
    }
  }

  /** Only a node that has vanished without a word has to be waited out. */
  private formsAtMs(group: readonly NodeHost[]): number {
    const { timeline, setup } = this.world;
    let waitsUntilMs = Infinity;
    for (const node of group) {
      const { ring, brokenSinceMs, left } = this.seatOf(node);
      const missed = (member: MemoryNode): boolean =>
        !left.has(member) && !group.some(({ nodeId }) => nodeId === member.nodeId);
      if (brokenSinceMs === undefined || !ring.nodes.some(missed)) continue;
      waitsUntilMs = Math.min(waitsUntilMs, brokenSinceMs + setup.reformMs);
    }
    // The token was last seen a little before the break, and not by all sides at once.
    if (waitsUntilMs < Infinity) {
      return waitsUntilMs - this.random.next() * Math.min(setup.skewMs, this.tokenMs);
    }
    return timeline.nowMs + this.random.between(1, AGREE_MS_MAX);
  }

  private ringOf(group: readonly NodeHost[]): MemoryRing {
    const nodes = group.map(({ quorum }) => quorum);
    return new MemoryRing(nodes, ++this.seq, this.passToken);
  }

  private form(group: readonly NodeHost[]): void {
    const ring = this.ringOf(group);
    for (const node of group) {
      const { corosync, quorum } = node;
      Object.assign(this.seatOf(node), { ring, brokenSinceMs: undefined });
      corosync.startTimer(this.random.between(0, ROUND_MS_MAX), () => {
        if (ring.ringId.seq <= (quorum.ring?.ringId.seq ?? 0n)) return;
        quorum.enter(ring);
        this.resumeRounds();
      });
    }
  }

  private isSound(ring: MemoryRing): boolean {
    let present = 0;
    for (const [{ corosync, quorum }, seat] of this.seats) {
      if (seat.ring !== ring || seat.brokenSinceMs !== undefined) continue;
      if (corosync.running && quorum.ring === ring) present++;
    }
    return present === ring.nodes.length;
  }

  private readonly passToken = (ring: MemoryRing, done: () => void): void => {
    const { timeline, random } = this.world;
    const roundMs = ring.nodes.length === 1 ? LONE_ROUND_MS : random.between(0.3, ROUND_MS_MAX);
    timeline.after(roundMs, () => (this.isSound(ring) ? done() : this.stalled.set(ring, done)));
  };

  private resumeRounds(): void {
    for (const [ring, done] of this.stalled) {
      const sound = this.isSound(ring);
      if (sound || ring.nodes.some((node) => node.ring!.ringId.seq > ring.ringId.seq)) {
        this.stalled.delete(ring);
      }
      if (sound) this.passToken(ring, done);
    }
  }
}
