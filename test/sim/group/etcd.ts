import { TTL_MS } from "../../../src/qnetd/core/group/election.js";
import type { Outcome, Transaction } from "../../../src/qnetd/core/group/transaction.js";
import type { Random } from "../random.js";
import type { Timeline } from "../time.js";
import { Keyspace } from "./keyspace.js";

/** For how long writes pause when the leader dies, as measured on three members of etcd 3.4. */
export const ELECTION_MS = { min: 1300, max: 1900 };
/** A request that is held up can be applied long after its sender has given it up. */
const HELD_MS_MAX = 3 * TTL_MS;
const RETRANSMIT_MS = 200;
const USUAL_MS_MAX = 3;

/** A model of an etcd cluster, with one node on each host of the group. */
export class Etcd {
  keys = new Keyspace();
  /** The host of the leader. */
  leader: number | undefined;
  electionMs = ELECTION_MS;
  /** The longest delay before a transaction is applied, and after. Both reorder. */
  slowness = { beforeMs: 0, afterMs: 0 };
  lostAnswerShare = 0;
  private voters: readonly number[] = [];
  private elections = 0;
  private replacedMs = -Infinity;

  constructor(
    private readonly timeline: Timeline,
    private readonly random: Random,
  ) {}

  /** `voters` are the hosts of a majority that can talk to each other, or none. */
  reconsider(voters: readonly number[]): void {
    const wasElecting = this.leader === undefined && this.voters.length > 0;
    this.voters = voters;
    if (voters.length === 0 || !(wasElecting || voters.includes(this.leader!))) this.elect();
  }

  elect(): void {
    const election = ++this.elections;
    this.leader = undefined;
    this.timeline.after(this.random.between(this.electionMs.min, this.electionMs.max), () => {
      if (election === this.elections) this.leader = this.random.pick(this.voters);
    });
  }

  /** A restore, or with no keys a wipe. */
  replaceKeys(keys: Keyspace): void {
    this.keys = keys;
    this.replacedMs = this.timeline.nowMs;
  }

  /** Applies the transaction at most once, and may never answer. */
  transact(
    transaction: Transaction,
    isReached: () => boolean,
    answer: (outcome: Outcome) => void,
  ): void {
    const { timeline, random } = this;
    const sentMs = timeline.nowMs;
    const pass = (slowMs: number, isOpen: () => boolean, then: () => void): void => {
      const attempt = (): void => {
        if (isOpen()) return then();
        if (timeline.nowMs < sentMs + HELD_MS_MAX && random.chance(0.9))
          timeline.after(RETRANSMIT_MS, attempt);
      };
      timeline.after(random.between(0.1, USUAL_MS_MAX + slowMs), attempt);
    };
    const isWorking = (): boolean => this.leader !== undefined && isReached();
    pass(this.slowness.beforeMs, isWorking, () => {
      // Only a request that is still connecting outlives the etcd that it was meant for.
      if (sentMs < this.replacedMs && timeline.nowMs > sentMs + TTL_MS) return;
      const outcome = this.keys.apply(transaction);
      if (random.chance(this.lostAnswerShare)) return;
      pass(this.slowness.afterMs, isReached, () => answer(outcome));
    });
  }
}
