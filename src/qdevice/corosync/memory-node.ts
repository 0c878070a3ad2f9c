import type { Tally } from "../../observe/snapshot/snapshot.js";
import { sameRing, type NodeInfo, type RingId } from "../../protocol/values.js";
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

/** One membership. It is complete once none of its nodes waits for a poll. */
export class MemoryRing {
  readonly ringId: RingId;
  readonly members: readonly number[];
  private readonly waiting: Set<MemoryNode>;

  constructor(
    readonly nodes: readonly MemoryNode[],
    seq: bigint,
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
    if (!this.waiting.delete(node) || this.waiting.size > 0) return;
    for (const member of this.nodes) if (member.ring === this) member.completeChange();
  }
}

/** One corosync in memory, by the rules of votequorum in corosync 3.1. */
export class MemoryNode {
  ring: MemoryRing | undefined;
  /** In a membership change, services are paused and `quorate` keeps its last value. */
  changing = false;
  quorate = false;
  countsVote = false;
  private registered = false;
  private deviceAlive = false;
  private waitingForAll: boolean;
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
  }

  get expectedVotes(): number {
    return this.settings.nodeCount + this.settings.deviceVotes;
  }

  /** As in corosync, a device that dies without unregistering stays registered. */
  register(listener: (event: QuorumEvent) => void): void {
    this.registered = true;
    this.listener = listener;
    this.announceRing();
    this.announceQuorum();
  }

  unregister(): void {
    this.registered = false;
    this.listener = undefined;
    this.hearFromDevice(false, false);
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
    const quorum = Math.floor(this.expectedVotes / 2) + 1;
    return { quorum, deviceVotes: this.settings.deviceVotes, members };
  }

  enter(ring: MemoryRing): void {
    this.ring = ring;
    this.changing = true;
    this.onChange();
    this.announceRing();
    if (this.deviceAlive) this.expectPollWithin(this.settings.syncTimeoutMs);
    else ring.stopWaitingFor(this);
  }

  completeChange(): void {
    this.changing = false;
    this.recount();
    this.announceQuorum();
  }

  private hearFromDevice(alive: boolean, castVote: boolean): void {
    this.deviceAlive = alive;
    this.countsVote = castVote;
    if (alive) this.expectPollWithin(this.settings.timeoutMs);
    else this.cancelTimer?.();
    if (this.changing) this.ring?.stopWaitingFor(this);
    else if (this.recount()) this.announceQuorum();
  }

  private expectPollWithin(delayMs: number): void {
    this.cancelTimer?.();
    this.cancelTimer = this.startTimer(delayMs, () => this.hearFromDevice(false, false));
  }

  /** Returns whether quorum came or went. */
  private recount(): boolean {
    const { nodeCount, deviceVotes, waitForAll } = this.settings;
    const present = this.ring?.members.length ?? 0;
    const votes = present + (this.countsVote ? deviceVotes : 0);
    const was = this.quorate;
    const complete = present >= nodeCount && this.countsVote;
    this.quorate = (complete || !this.waitingForAll) && 2 * votes > this.expectedVotes;
    this.waitingForAll = waitForAll && !this.quorate;
    this.onChange();
    return this.quorate !== was;
  }

  private announceRing(): void {
    const { ring } = this;
    if (ring) this.listener?.({ kind: "ring", ringId: ring.ringId, members: ring.members });
  }

  private announceQuorum(): void {
    // During a change this pairs the new members with the old answer, as corosync does.
    const members = this.ring?.members.map((nodeId): NodeInfo => ({ nodeId, state: "member" }));
    this.listener?.({
      kind: "quorum",
      quorate: this.quorate,
      nodes: [...(members ?? []), { nodeId: 0 }],
    });
  }
}
