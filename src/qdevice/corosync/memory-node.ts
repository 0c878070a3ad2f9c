import type { Tally } from "../../observe/snapshot/snapshot.js";
import { sameRing, type NodeInfo, type RingId } from "../../protocol/values.js";
import { majorityOf } from "../../pure/majority.js";
import type { CorosyncEvent } from "./corosync.js";
import type { PollResult } from "../core/inputs.js";

/** The part of corosync.conf that votequorum acts on. Every node has one vote. */
export interface QuorumSettings {
  readonly nodeCount: number;
  readonly deviceVotes: number;
  readonly timeoutMs: number;
  readonly syncTimeoutMs: number;
  readonly waitForAll: boolean;
}

export type QuorumEvent = Extract<CorosyncEvent, { kind: "ring" | "quorum" }>;

/** Calls `action` after a delay, and returns the way to cancel that. */
export type StartTimer = (delayMs: number, action: () => void) => () => void;

/** Calls `done` once the token has gone round `ring`. On a broken ring that may be never. */
export type PassToken = (ring: MemoryRing, done: () => void) => void;

/** What `votequorum_getinfo` shows. */
export interface QuorumInfo {
  /** Unlike `MemoryNode.quorate`, this also changes during a membership change. */
  readonly quorate: boolean;
  readonly quorum: number;
  /** The members' own votes, without the device's. */
  readonly nodeVotes: number;
}

/** A node's flags at the moment it sent them. Votequorum counts again only when these arrive. */
interface Flags {
  readonly deviceAlive: boolean;
  readonly countsVote: boolean;
  readonly quorate: boolean;
}

/** One membership. It is complete once none of its nodes waits for a poll. */
export class MemoryRing {
  readonly ringId: RingId;
  readonly members: readonly number[];
  private readonly waiting: Set<MemoryNode>;
  private complete = false;
  private circulating = false;

  constructor(
    readonly nodes: readonly MemoryNode[],
    seq: bigint,
    private readonly passToken: PassToken = (_ring, done) => done(),
  ) {
    this.members = nodes.map(({ nodeId }) => nodeId).sort((a, b) => a - b);
    this.ringId = { nodeId: Math.min(...this.members), seq };
    this.waiting = new Set(nodes);
  }

  /** Starts a membership change on all of `nodes` at once. */
  static form(nodes: readonly MemoryNode[]): void {
    const seq = nodes.reduce(
      (max, { ring }) => (ring && ring.ringId.seq > max ? ring.ringId.seq : max),
      0n,
    );
    const ring = new MemoryRing(nodes, seq + 1n);
    for (const node of nodes) node.enter(ring);
  }

  stopWaitingFor(node: MemoryNode): void {
    if (this.waiting.delete(node)) this.circulate();
  }

  /** Delivers what the nodes have queued, and ends the membership change if it can. */
  circulate(): void {
    if (this.circulating) return;
    this.circulating = true;
    this.passToken(this, () => {
      this.circulating = false;
      const present = this.nodes.filter(({ ring }) => ring === this);
      for (const sender of present) {
        for (const flags of sender.takeQueued()) {
          for (const node of present) node.receive(sender, flags);
        }
      }
      if (this.complete || this.waiting.size > 0) return;
      this.complete = true;
      for (const node of present) node.completeChange();
    });
  }
}

/** One corosync in memory, by the rules of votequorum in corosync 3.1. */
export class MemoryNode {
  ring: MemoryRing | undefined;
  /** In a membership change, services are paused and `quorate` keeps its last value. */
  changing = false;
  /** What services are told. It follows `countsVote` only once the token has gone round. */
  quorate = false;
  countsVote = false;
  /** The vote counts though it was withdrawn, because the news of its gain came late. */
  broughtBack = false;
  /** The result of the last count. */
  info: QuorumInfo;
  private registered = false;
  private deviceAlive = false;
  private lastHeardVote = false;
  private waitingForAll: boolean;
  /** Totem holds the ordinary queue back during a membership change, and sends it afterwards. */
  private readonly queued: Flags[] = [];
  private readonly queuedInChange: Flags[] = [];
  private listener: ((event: QuorumEvent) => void) | undefined;
  private cancelTimer: (() => void) | undefined;

  constructor(
    readonly nodeId: number,
    public settings: QuorumSettings,
    private readonly startTimer: StartTimer,
    /** Called whenever `quorate`, `countsVote` or `changing` may have changed. */
    private readonly onChange: () => void = () => undefined,
  ) {
    this.waitingForAll = settings.waitForAll;
    this.info = { quorate: false, quorum: majorityOf(this.expectedVotes), nodeVotes: 1 };
  }

  get expectedVotes(): number {
    return this.settings.nodeCount + this.settings.deviceVotes;
  }

  get restsOnVote(): boolean {
    return this.info.quorate && !this.voteIsSpare;
  }

  get voteIsSpare(): boolean {
    return this.info.nodeVotes >= this.info.quorum;
  }

  /** The vote does not count though it was cast, because the news of an earlier loss came late. */
  get lossBroughtBack(): boolean {
    return this.lastHeardVote && !this.countsVote;
  }

  /** As in corosync, a device that dies without unregistering stays registered. */
  register(listener: (event: QuorumEvent) => void): void {
    const isNews = !this.registered;
    this.registered = true;
    this.listener = listener;
    this.announceRing();
    this.announceQuorum();
    if (isNews) this.sendFlags();
  }

  unregister(): void {
    this.registered = false;
    this.listener = undefined;
    this.hearFromDevice(false, false);
  }

  /** A reload. */
  reconfigure(settings: QuorumSettings): void {
    this.settings = settings;
    this.sendFlags();
  }

  poll(castVote: boolean, ringId: RingId): PollResult {
    if (!this.registered) return "failed";
    if (!sameRing(ringId, this.ring?.ringId)) return "staleRing";
    this.hearFromDevice(true, castVote);
    return "accepted";
  }

  /** Undefined unless all of `nodeIds` are in this node's ring. */
  tally(nodeIds: readonly number[]): Tally | undefined {
    const nodes = nodeIds.map((id) => this.ring?.nodes.find(({ nodeId }) => nodeId === id));
    if (!nodes.every((node) => node !== undefined)) return undefined;
    const members = nodes.map(({ nodeId, countsVote, deviceAlive }) => {
      const polling = deviceAlive ? "notVoting" : "absent";
      return { nodeId, votes: 1, device: countsVote ? "voting" : polling } as const;
    });
    const quorum = majorityOf(this.expectedVotes);
    return { quorum, deviceVotes: this.settings.deviceVotes, members };
  }

  enter(ring: MemoryRing): void {
    this.ring = ring;
    this.changing = true;
    this.onChange();
    this.announceRing();
    this.sendFlags();
    if (this.deviceAlive) this.expectPollWithin(this.settings.syncTimeoutMs);
    else ring.stopWaitingFor(this);
  }

  completeChange(): void {
    this.changing = false;
    this.recount();
    this.announceQuorum();
    if (this.queued.length > 0) this.ring?.circulate();
  }

  takeQueued(): Flags[] {
    return (this.changing ? this.queuedInChange : this.queued).splice(0);
  }

  /** A node takes its own flags from its message too, however old that is. */
  receive(sender: MemoryNode, flags: Flags): void {
    if (sender === this) {
      this.deviceAlive = flags.deviceAlive;
      this.countsVote = flags.countsVote;
      this.broughtBack = flags.countsVote && !this.lastHeardVote;
    }
    if (this.recount()) this.announceQuorum();
    if (flags.quorate && sender !== this) this.waitingForAll = false;
  }

  private hearFromDevice(alive: boolean, castVote: boolean): void {
    const changed = alive !== this.deviceAlive || castVote !== this.countsVote;
    this.deviceAlive = alive;
    this.countsVote = this.lastHeardVote = castVote;
    this.broughtBack = false;
    if (alive) this.expectPollWithin(this.settings.timeoutMs);
    else this.cancelTimer?.();
    if (changed) {
      this.onChange();
      this.sendFlags();
    }
    if (this.changing) this.ring?.stopWaitingFor(this);
  }

  private sendFlags(): void {
    const { deviceAlive, countsVote } = this;
    const queue = this.changing ? this.queuedInChange : this.queued;
    queue.push({ deviceAlive, countsVote, quorate: this.info.quorate });
    this.ring?.circulate();
  }

  private expectPollWithin(delayMs: number): void {
    this.cancelTimer?.();
    this.cancelTimer = this.startTimer(delayMs, () => this.hearFromDevice(false, false));
  }

  /** Returns whether services gained or lost quorum. */
  private recount(): boolean {
    const nodes = this.ring?.nodes ?? [];
    // Members whose node lists differ go by the longest.
    let { settings } = this;
    for (const node of nodes) {
      if (node.settings.nodeCount > settings.nodeCount) settings = node.settings;
    }
    const { nodeCount, deviceVotes, waitForAll } = settings;
    const votes = nodes.length + (this.countsVote ? deviceVotes : 0);
    const quorum = majorityOf(nodeCount + deviceVotes);
    const complete = nodes.length >= nodeCount && this.countsVote;
    const quorate = (complete || !this.waitingForAll) && votes >= quorum;
    this.info = { quorate, quorum, nodeVotes: nodes.length };
    this.waitingForAll = waitForAll && !quorate;
    const was = this.quorate;
    if (!this.changing) this.quorate = quorate;
    this.onChange();
    return this.quorate !== was;
  }

  private announceRing(): void {
    const { ring } = this;
    if (ring) this.listener?.({ kind: "ring", ringId: ring.ringId, members: ring.members });
  }

  private announceQuorum(): void {
    // During a change this pairs the new members with a count that may include the old vote.
    const members = this.ring?.members.map((nodeId): NodeInfo => ({ nodeId, state: "member" }));
    this.listener?.({
      kind: "quorum",
      quorate: this.info.quorate,
      nodes: [...(members ?? []), { nodeId: 0 }],
    });
  }
}
