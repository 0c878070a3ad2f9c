import { sameRing, type RingId } from "../../../protocol/values.js";
import { emit, send, type Step } from "../effects.js";
import type { PollResult } from "../inputs.js";
import type { Echo } from "../link/echoes.js";
import { BrokenRingVote } from "./broken-ring-vote.js";

const FAILED_POLL_RETRY_MS = 100;

export interface Poll {
  readonly castVote: boolean;
  readonly ringId: RingId;
  readonly reason: string;
  /** The echo that allows a leased ACK. */
  readonly echo: Echo | undefined;
}

interface PollInFlight extends Poll {
  /** The vote info to answer once corosync has been told. */
  answers: number | undefined;
  /** A reload can overtake a poll, so corosync may have applied any of these to it. */
  readonly timeoutsMs: number[];
}

/** How a poll ended. `againAtMs` is when another is needed, or Infinity. */
export type PollEnd =
  | { taken: false; againAtMs: number }
  /** Corosync counts it for `countsMs` at the longest. */
  | { taken: true; againAtMs: number; echo: Echo | undefined; countsMs: number };

/** Tells corosync first and answers the arbitrator second, one poll at a time. */
export class Polls {
  /** The last poll that corosync took, and when it runs out. */
  last: { castVote: boolean; atMs: number; untilMs: number } | undefined;
  /** By corosync's last word, the ring is quorate and would not be without the vote. */
  quorumRestsOnVote = false;
  /** The last poll was a NACK, and corosync has counted it. */
  withdrawn = false;
  /** In the first ring, this daemon's last run may have cast it. */
  private castInRing = true;
  private inFlight: PollInFlight | undefined;
  /** The vote info that the next poll answers. */
  private owedReply: number | undefined;
  private readonly brokenRingVote = new BrokenRingVote();

  get busy(): boolean {
    return this.inFlight !== undefined;
  }

  retimed(timeoutMs: number): void {
    this.inFlight?.timeoutsMs.push(timeoutMs);
  }

  reloaded(nowMs: number): void {
    if (this.last?.castVote) this.brokenRingVote.reloaded(nowMs);
  }

  ringChanged(noticeMs: number, nowMs: number): void {
    this.castInRing = false;
    // Corosync holds a membership change open only for a device whose last poll still counts.
    const awaitsPoll = nowMs < (this.last?.untilMs ?? -Infinity);
    this.brokenRingVote.ringChanged(noticeMs, awaitsPoll, nowMs);
  }

  oweReply(seq: number | undefined): void {
    this.owedReply = seq ?? this.owedReply;
  }

  /** No poll is coming, so the reply says that corosync was not told. */
  replyWithoutPoll(step: Step): void {
    reply(this.owedReply, false, step);
    this.owedReply = undefined;
  }

  /** The connection that asked has ended. */
  forgetReplies(): void {
    this.owedReply = undefined;
    if (this.inFlight) this.inFlight.answers = undefined;
  }

  start(poll: Poll, timeoutMs: number, step: Step): void {
    this.inFlight = { ...poll, answers: this.owedReply, timeoutsMs: [timeoutMs] };
    this.owedReply = undefined;
    this.withdrawn &&= !poll.castVote;
    step.effects.push({ kind: "poll", castVote: poll.castVote, ringId: poll.ringId });
  }

  finish(result: PollResult, presentRingId: RingId | undefined, step: Step): PollEnd {
    const { nowMs } = step;
    const poll = this.inFlight;
    this.inFlight = undefined;
    if (poll === undefined || result === "staleRing") {
      reply(poll?.answers, false, step);
      return { taken: false, againAtMs: Infinity };
    }
    const { castVote, reason, echo, answers, timeoutsMs } = poll;
    if (result === "failed") {
      this.owedReply ??= answers;
      return { taken: false, againAtMs: nowMs + FAILED_POLL_RETRY_MS };
    }

    const gained = castVote && !this.last?.castVote;
    const inPresentRing = sameRing(poll.ringId, presentRingId);
    this.castInRing ||= castVote && inPresentRing;
    this.brokenRingVote.polled(gained, inPresentRing, nowMs);
    const { doubtEndsMs } = this.brokenRingVote;
    const inDoubt = !castVote && nowMs < doubtEndsMs;
    // On a broken ring of several nodes, corosync stays quorate until it has a new ring.
    this.withdrawn = !castVote && !inDoubt && !(this.castInRing && this.quorumRestsOnVote);
    if (castVote || this.withdrawn) reply(answers, this.withdrawn, step);
    else this.owedReply ??= answers;

    if (castVote !== this.last?.castVote) {
      const message = `This node ${castVote ? "has" : "does not have"} the vote. ${reason}`;
      const level = castVote ? "notice" : "warn";
      emit(step, { type: "vote", level, message, cast: castVote, reason });
    }
    this.last = { castVote, atMs: nowMs, untilMs: nowMs + Math.min(...timeoutsMs) };
    const againAtMs = inDoubt ? doubtEndsMs : Infinity;
    return { taken: true, againAtMs, echo, countsMs: Math.max(...timeoutsMs) };
  }
}

function reply(seq: number | undefined, withdrawn: boolean, step: Step): void {
  if (seq === undefined) return;
  send(step, { type: "voteInfoReply", seq, vote: withdrawn ? "nack" : undefined });
}
