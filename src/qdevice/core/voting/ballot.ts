import { secondsInWords } from "../../../pure/words.js";
import { sameRing, type RingId } from "../../../protocol/values.js";
import type { PollResult } from "../inputs.js";
import type { Echo } from "../link/echoes.js";
import { emit, send, type Step } from "../effects.js";
import { BrokenRingVote } from "./broken-ring-vote.js";

/**
 * `waiting`: no polls, since any poll ends corosync's wait in a membership change.
 * `leased`: one ACK poll for each confirmed echo. `granted`: a stock arbitrator's ACK, polled
 * for as long as the connection lasts. `refused`: NACK polls.
 */
export type Stance = "waiting" | "leased" | "granted" | "refused";

/** A confirmation must arrive within this share of the slack, which leaves the rest for the poll. */
const REPLY_SLACK_SHARE = 0.7;
/** The two hosts' clocks may differ in rate by this much. */
const CLOCK_DRIFT_MAX = 0.01;
const FAILED_POLL_RETRY_MS = 100;
/** A reload can set any timeout. Under this one, keeping a vote up would take a flood of polls. */
const TIMEOUT_MS_MIN = 500;
const TIMEOUT_TOO_SHORT =
  "quorum.device.timeout is too short to keep a vote up. It is in milliseconds: " +
  "set it to 1000 or more, and run corosync-cfgtool -R.";
const LEASE_OUTGROWN =
  "The timeout has grown, and the arbitrator did not confirm a longer lease in time. " +
  "Check that qnetd is running, and the network to it.";

interface Poll {
  readonly castVote: boolean;
  readonly ringId: RingId;
  readonly reason: string;
  /** The echo that allows a leased ACK. */
  readonly echo: Echo | undefined;
  /** The vote info to answer once corosync has been told. */
  answers: number | undefined;
  /** A reload can overtake a poll, so corosync may have applied any of these to it. */
  readonly timeoutsMs: number[];
}

function isFresh({ sentMs, slackMs }: Echo, nowMs: number): boolean {
  return nowMs <= sentMs + REPLY_SLACK_SHARE * slackMs;
}

/** Decides what corosync is told, and when. This is the node's half of the safety rule. */
export class Ballot {
  stance: Stance = "waiting";
  /** Why the stance is what it is, as a sentence. */
  stanceReason = "The arbitrator has not been asked yet.";
  /** The last poll that corosync took, and when it runs out. */
  lastPoll: { castVote: boolean; atMs: number; untilMs: number } | undefined;
  /** Under lms with `wait_for_all`, a quorate node keeps its vote without the arbitrator. */
  keepsVote = false;

  private ringId: RingId | undefined;
  private timeoutTooShort = false;
  private readonly brokenRingVote = new BrokenRingVote();
  private leaseEndsMs = -Infinity;
  /** The last poll got a longer timeout than its lease covers, so the lease was cut short. */
  private outgrown = false;
  /** Until then the arbitrator is known to be there, and worth waiting for. */
  private contactEndsMs: number;
  private waitEndsMs = Infinity;
  private confirmation: Echo | undefined;
  private nextPollMs = Infinity;
  private owedReply: number | undefined;
  private inFlight: Poll | undefined;

  constructor(
    public timeoutMs: number,
    nowMs: number,
  ) {
    // Corosync may still count this daemon's last run, so a quick restart must not poll NACK.
    this.contactEndsMs = nowMs + timeoutMs;
  }

  get hasAck(): boolean {
    return this.stance === "leased" || this.stance === "granted";
  }

  get castsVote(): boolean {
    return this.hasAck && !this.timeoutTooShort;
  }

  /** Why the node casts the vote or does not, as a sentence. */
  get reason(): string {
    return this.timeoutTooShort ? TIMEOUT_TOO_SHORT : this.stanceReason;
  }

  leaseLeftMs(nowMs: number): number {
    return this.stance === "leased" ? Math.max(0, this.leaseEndsMs - nowMs) : 0;
  }

  /** Whether the vote for the current ring has held without a break. */
  canClaim(nowMs: number): boolean {
    return (
      this.leaseLeftMs(nowMs) > 0 || (this.hasAck && this.keepsVote && nowMs < this.lapsesAtMs)
    );
  }

  get wakeAtMs(): number {
    return Math.min(this.lapsesAtMs, this.inFlight ? Infinity : this.pollAtMs);
  }

  /** Follows corosync's timeout. Returns whether the lease must be confirmed again. */
  retime(timeoutMs: number, nowMs: number): boolean {
    const earlierMs = this.timeoutMs;
    this.timeoutTooShort = timeoutMs < TIMEOUT_MS_MIN;
    this.timeoutMs = Math.max(timeoutMs, TIMEOUT_MS_MIN);
    if (this.timeoutMs === earlierMs) return false;
    this.inFlight?.timeoutsMs.push(this.timeoutMs);
    if (this.timeoutMs < earlierMs) this.nextPollMs = Math.min(this.nextPollMs, nowMs);
    return true;
  }

  /** Corosync can bring a withdrawn vote back (see `BrokenRingVote`), so a refusal is repeated. */
  sawQuorum(nowMs: number): void {
    if (this.stance === "refused") this.nextPollMs = nowMs;
  }

  enterRing(ringId: RingId, syncTimeoutMs: number, step: Step): void {
    if (this.ringId) this.brokenRingVote.ringChanged(syncTimeoutMs, step.nowMs);
    this.ringId = ringId;
    this.wait(step.nowMs + syncTimeoutMs, "The membership has changed.", step);
  }

  /** Stops polling, until a verdict comes or `untilMs`. */
  wait(untilMs: number, reason: string, step: Step): void {
    this.take("waiting", reason, Infinity);
    this.waitEndsMs = untilMs;
    this.reply(this.owedReply, false, step);
    this.owedReply = undefined;
  }

  /** A stock arbitrator is there for as long as its connection is. */
  joinedStock(): void {
    this.contactEndsMs = Infinity;
  }

  answered(echo: Echo): void {
    this.contactEndsMs = echo.sentMs + echo.timeoutMs;
  }

  /** A lease outlives its connection. A stock arbitrator's vote does not. */
  lostLink(leasesInUse: boolean, nowMs: number): void {
    this.owedReply = undefined;
    if (this.inFlight) this.inFlight.answers = undefined;
    if (leasesInUse) return;
    this.contactEndsMs = nowMs;
    this.leaseEndsMs = Math.min(this.leaseEndsMs, nowMs);
  }

  /** Returns false when the confirmation is of no use and a new one should be asked for. */
  confirm(echo: Echo, reason: string, nowMs: number): boolean {
    if (!sameRing(echo.ringId, this.ringId) || echo.timeoutMs !== this.timeoutMs) return false;
    if (!isFresh(echo, nowMs)) return false;
    this.take("leased", reason, nowMs);
    this.confirmation = echo;
    this.leaseEndsMs = echo.sentMs + echo.timeoutMs;
    return true;
  }

  /** `seq` is that of a vote info, which is answered after corosync has been told. */
  grant(reason: string, seq: number | undefined, nowMs: number): void {
    this.take("granted", reason, nowMs);
    this.leaseEndsMs = Infinity;
    this.owedReply = seq ?? this.owedReply;
  }

  refuse(reason: string, seq: number | undefined, nowMs: number): void {
    this.take("refused", reason, nowMs);
    this.owedReply = seq ?? this.owedReply;
  }

  /** Ends a vote that only `keepsVote` was holding up. */
  dropKeptVote(reason: string, nowMs: number): void {
    if (this.hasAck && nowMs >= this.leaseEndsMs) this.refuse(reason, undefined, nowMs);
  }

  /** Lets run out what has, and starts the poll that is due. */
  advance(step: Step): void {
    const { nowMs } = step;
    this.lapseIfDue(nowMs);
    if (this.inFlight || this.ringId === undefined || nowMs < this.pollAtMs) return;
    const leased = this.stance === "leased" && !this.keepsVote;
    const echo = leased ? this.confirmation : undefined;
    this.confirmation = undefined;
    this.nextPollMs = nowMs + this.timeoutMs / 2;
    if (leased && !(echo?.timeoutMs === this.timeoutMs && isFresh(echo, nowMs))) return;
    const { castsVote: castVote, reason, ringId, owedReply: answers } = this;
    this.inFlight = { castVote, ringId, reason, echo, answers, timeoutsMs: [this.timeoutMs] };
    this.owedReply = undefined;
    step.effects.push({ kind: "poll", castVote, ringId });
  }

  /** Returns false when the lease does not cover the poll, and a new one should be asked for. */
  polled(result: PollResult, step: Step): boolean {
    const { nowMs } = step;
    const poll = this.inFlight;
    this.inFlight = undefined;
    if (poll === undefined) return true;
    this.lapseIfDue(nowMs);
    const { castVote, reason, echo, answers, timeoutsMs } = poll;
    if (result === "failed") {
      this.owedReply ??= answers;
      this.nextPollMs = Math.min(this.nextPollMs, nowMs + FAILED_POLL_RETRY_MS);
      return true;
    }
    if (result === "staleRing") {
      this.reply(answers, false, step);
      return true;
    }

    const gained = castVote && !this.lastPoll?.castVote;
    this.brokenRingVote.polled(gained, sameRing(poll.ringId, this.ringId), nowMs);
    if (answers !== undefined && !castVote && nowMs < this.brokenRingVote.doubtEndsMs) {
      this.owedReply ??= answers;
      this.nextPollMs = Math.min(this.nextPollMs, this.brokenRingVote.doubtEndsMs);
    } else {
      this.reply(answers, !castVote, step);
    }

    if (castVote !== this.lastPoll?.castVote) {
      const message = `This node ${castVote ? "has" : "does not have"} the vote. ${reason}`;
      emit(step, {
        type: "vote",
        level: castVote ? "notice" : "warn",
        message,
        cast: castVote,
        reason,
      });
    }
    this.lastPoll = { castVote, atMs: nowMs, untilMs: nowMs + Math.min(...timeoutsMs) };
    if (echo === undefined || this.stance !== "leased") return true;
    return this.judgeAck(echo, Math.max(...timeoutsMs), nowMs);
  }

  /** Corosync counts from when it took the poll, which must not reach past the arbitrator's hold. */
  private judgeAck(echo: Echo, countsMs: number, nowMs: number): boolean {
    const heldUntilMs = echo.sentMs + (echo.timeoutMs + echo.slackMs) * (1 - CLOCK_DRIFT_MAX);
    if (nowMs + countsMs <= heldUntilMs) return true;
    if (nowMs + echo.timeoutMs <= heldUntilMs) {
      // A reload overtook the poll. The hold is still running, so a longer one may be asked for.
      this.leaseEndsMs = Math.min(this.leaseEndsMs, nowMs + echo.slackMs);
      this.outgrown = true;
      return false;
    }
    const why =
      `Corosync took the poll ${secondsInWords(nowMs - echo.sentMs)} after the lease began, ` +
      "which is too late. Look for what stalls this host.";
    this.refuse(why, undefined, nowMs);
    return false;
  }

  private get lapsesAtMs(): number {
    if (this.stance === "waiting") return Math.min(this.contactEndsMs, this.waitEndsMs);
    if (!this.hasAck) return Infinity;
    // A vote can be kept, but not taken up again once a stall has let it run out in corosync.
    const kept = this.keepsVote && this.lastPoll?.castVote ? this.lastPoll : undefined;
    return Math.max(this.leaseEndsMs, kept?.untilMs ?? -Infinity);
  }

  private get pollAtMs(): number {
    const unconfirmed = this.stance === "leased" && !this.keepsVote && !this.confirmation;
    const idle = this.stance === "waiting" || unconfirmed || this.ringId === undefined;
    return idle ? Infinity : this.nextPollMs;
  }

  private take(stance: Stance, reason: string, nextPollMs: number): void {
    this.stance = stance;
    this.stanceReason = reason;
    this.nextPollMs = nextPollMs;
    this.confirmation = undefined;
    this.outgrown = false;
  }

  private lapseIfDue(nowMs: number): void {
    if (nowMs >= this.lapsesAtMs) this.refuse(this.explainLapse(nowMs), undefined, nowMs);
  }

  private explainLapse(nowMs: number): string {
    if (this.outgrown) return LEASE_OUTGROWN;
    if (nowMs >= this.contactEndsMs) {
      return "The arbitrator cannot be reached. Check that qnetd is running, and the network to it.";
    }
    return this.stance === "waiting"
      ? `The arbitrator did not decide in time. ${this.stanceReason}`
      : "The arbitrator's answers come too late to renew the lease. Check the load on both hosts " +
          "and the network, or raise quorum.device.timeout.";
  }

  private reply(seq: number | undefined, withdrawn: boolean, step: Step): void {
    if (seq === undefined) return;
    send(step, { type: "voteInfoReply", seq, vote: withdrawn ? "nack" : undefined });
  }
}
