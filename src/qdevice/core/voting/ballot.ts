import { sameRing, type RingId } from "../../../protocol/values.js";
import { secondsInWords } from "../../../pure/words.js";
import type { Step } from "../effects.js";
import type { PollResult } from "../inputs.js";
import type { Echo } from "../link/echoes.js";
import { hasAck, type BallotState, type Leased } from "./ballot-state.js";
import { Polls } from "./polls.js";

/** A confirmation must arrive within this share of the slack, which leaves the rest for the poll. */
const REPLY_SLACK_SHARE = 0.7;
/** The two hosts' clocks may differ in rate by this much. */
const CLOCK_DRIFT_MAX = 0.01;
/** A reload can set any timeout. Under this one, keeping a vote up would take a flood of polls. */
const TIMEOUT_MS_MIN = 50;
const TIMEOUT_TOO_SHORT =
  "quorum.device.timeout is too short to keep a vote up. It is in milliseconds: " +
  "set it to 1000 or more, and run corosync-cfgtool -R.";
/** Stands for `absence`, which can change while the refusal lasts. */
const OUT_OF_TOUCH = "No answer has come from the arbitrator.";
const LEASE_OUTGROWN =
  "The timeout has grown, and the arbitrator did not confirm a longer lease in time. " +
  "Check that qnetd is running, and the network to it.";

function heldUntilMs({ sentMs, timeoutMs, slackMs }: Echo): number {
  return sentMs + (timeoutMs + slackMs) * (1 - CLOCK_DRIFT_MAX);
}

function isFresh({ sentMs, slackMs }: Echo, nowMs: number): boolean {
  return nowMs <= sentMs + REPLY_SLACK_SHARE * slackMs;
}

/** Decides what corosync is told, and when. This is the node's half of the safety rule. */
export class Ballot {
  /** Under lms with `wait_for_all`, a quorate node keeps its vote without the arbitrator. */
  keepsVote = false;
  /** Why the node is not connected, as a sentence, while that is known. */
  absence: string | undefined;

  private state: BallotState = {
    kind: "waiting",
    reason: "The arbitrator has not been asked yet.",
    endsMs: Infinity,
  };
  private ringId: RingId | undefined;
  /** Until then the arbitrator is known to be there, and worth waiting for. */
  private contactEndsMs: number;
  private readonly polls = new Polls();

  constructor(
    private corosyncTimeoutMs: number,
    nowMs: number,
  ) {
    // Corosync may still count this daemon's last run, so a quick restart must not poll NACK.
    this.contactEndsMs = nowMs + corosyncTimeoutMs;
  }

  get kind(): BallotState["kind"] {
    return this.state.kind;
  }

  get timeoutMs(): number {
    return Math.max(this.corosyncTimeoutMs, TIMEOUT_MS_MIN);
  }

  get lastPoll(): Polls["last"] {
    return this.polls.last;
  }

  /** Whether corosync is known to count the vote no longer. */
  get withdrawn(): boolean {
    return this.state.kind === "refused" && this.polls.withdrawn;
  }

  get castsVote(): boolean {
    return hasAck(this.state) && !this.timeoutTooShort;
  }

  /** Why the node casts the vote or does not, as a sentence. */
  get reason(): string {
    if (this.timeoutTooShort) return TIMEOUT_TOO_SHORT;
    const { reason } = this.state;
    return reason === OUT_OF_TOUCH ? (this.absence ?? reason) : reason;
  }

  leaseLeftMs(nowMs: number): number {
    return this.state.kind === "leased" ? Math.max(0, this.state.endsMs - nowMs) : 0;
  }

  /** Whether the vote for the current ring has held without a break. */
  canClaim(nowMs: number): boolean {
    const kept = hasAck(this.state) && this.keepsVote && nowMs < this.lapsesAtMs;
    const { state } = this;
    return kept || (state.kind === "leased" && nowMs < state.provenUntilMs);
  }

  get wakeAtMs(): number {
    return Math.min(this.lapsesAtMs, this.pollAtMs);
  }

  /** Follows corosync's timeout, at every reload. Returns whether the lease must be confirmed again. */
  retime(timeoutMs: number, nowMs: number): boolean {
    const earlierMs = this.timeoutMs;
    this.polls.reloaded(nowMs);
    this.corosyncTimeoutMs = timeoutMs;
    if (this.timeoutMs === earlierMs) return false;
    this.polls.retimed(this.timeoutMs);
    if (this.timeoutMs < earlierMs) this.pollBy(nowMs);
    return true;
  }

  /** Corosync can bring a withdrawn vote back (see `BrokenRingVote`), so a refusal is repeated. */
  sawQuorum(nowMs: number): void {
    if (this.state.kind === "refused") this.pollBy(nowMs);
  }

  /** Takes corosync's word on whether its quorum rests on the vote. */
  counted(restsOnVote: boolean, nowMs: number): void {
    const awaited = this.polls.quorumRestsOnVote && !restsOnVote && !this.polls.withdrawn;
    this.polls.quorumRestsOnVote = restsOnVote;
    if (awaited && this.state.kind === "refused") this.pollBy(nowMs);
  }

  /** `brokenMs` is how long the last ring may have been broken, if longer than `sync_timeout`. */
  enterRing(ringId: RingId, syncTimeoutMs: number, step: Step, brokenMs = 0): void {
    if (this.ringId) this.polls.ringChanged(Math.max(syncTimeoutMs, brokenMs), step.nowMs);
    this.ringId = ringId;
    this.wait(step.nowMs + syncTimeoutMs, "The membership has changed.", step);
  }

  /** Stops polling, until a verdict comes or `untilMs`. */
  wait(untilMs: number, reason: string, step: Step): void {
    this.state = { kind: "waiting", reason, endsMs: untilMs };
    this.polls.replyWithoutPoll(step);
  }

  stopWaiting(nowMs: number): void {
    if (this.state.kind === "waiting") this.giveUp(nowMs);
  }

  /** Withdraws the vote for want of an arbitrator. */
  giveUp(nowMs: number): void {
    this.refuse(OUT_OF_TOUCH, undefined, nowMs);
  }

  /** Takes the arbitrator's word for why the node has no vote. */
  explainNoVote(reason: string): void {
    if (!hasAck(this.state)) this.state = { ...this.state, reason };
  }

  /** A stock arbitrator is there for as long as its connection is. */
  joinedStock(): void {
    this.contactEndsMs = Infinity;
  }

  answered(echo: Echo): void {
    this.contactEndsMs = echo.sentMs + (echo.shortMs ?? echo.timeoutMs);
  }

  /** A lease outlives its connection. A stock arbitrator's vote does not. */
  lostLink(leasesInUse: boolean, nowMs: number): void {
    this.polls.forgetReplies();
    if (leasesInUse) return;
    this.contactEndsMs = nowMs;
    const { state } = this;
    if (hasAck(state)) this.state = { ...state, endsMs: Math.min(state.endsMs, nowMs) };
  }

  /**
   * Returns false when the confirmation is of no use and a new one should be asked for. Without a
   * `reason`, the last one stays.
   */
  confirm(echo: Echo, reason: string | undefined, nowMs: number): boolean {
    if (!sameRing(echo.ringId, this.ringId)) return false;
    const lease = this.state.kind === "leased" ? this.state : undefined;
    const covered = heldUntilMs(echo) >= (lease?.overrun?.countsUntilMs ?? Infinity);
    const overrun = covered ? undefined : lease?.overrun;
    if (lease) this.state = { ...lease, overrun };
    // Corosync can bring back a vote that it gained lately, so a gain needs the full hold.
    if (!this.allowsPoll(echo, nowMs) || (!lease && echo.shortMs !== undefined)) return false;
    this.state = {
      kind: "leased",
      reason: reason ?? this.state.reason,
      endsMs: echo.sentMs + echo.timeoutMs,
      nextPollMs: nowMs,
      confirmation: echo,
      provenUntilMs: echo.sentMs + (echo.shortMs ?? echo.timeoutMs),
      overrun,
    };
    return true;
  }

  /** `seq` is that of a vote info, which is answered after corosync has been told. */
  grant(reason: string, seq: number | undefined, nowMs: number): void {
    this.state = { kind: "granted", reason, endsMs: Infinity, nextPollMs: nowMs };
    this.polls.oweReply(seq);
  }

  refuse(reason: string, seq: number | undefined, nowMs: number): void {
    this.state = { kind: "refused", reason, nextPollMs: nowMs };
    this.polls.oweReply(seq);
  }

  /** Ends a vote that only `keepsVote` was holding up. */
  dropKeptVote(reason: string, nowMs: number): void {
    if (hasAck(this.state) && nowMs >= this.state.endsMs) this.refuse(reason, undefined, nowMs);
  }

  /** Lets run out what has, and starts the poll that is due. */
  advance(step: Step): void {
    const { nowMs } = step;
    this.lapseIfDue(nowMs);
    const { state, ringId, timeoutMs } = this;
    if (state.kind === "waiting" || ringId === undefined || nowMs < this.pollAtMs) return;
    const nextPollMs = nowMs + timeoutMs / 2;
    this.state =
      state.kind === "leased"
        ? { ...state, nextPollMs, confirmation: undefined }
        : { ...state, nextPollMs };
    const needsEcho = state.kind === "leased" && !this.keepsVote;
    const echo = needsEcho ? state.confirmation : undefined;
    if (needsEcho && !(echo && this.allowsPoll(echo, nowMs))) return;
    this.polls.start(
      { castVote: this.castsVote, ringId, reason: this.reason, echo },
      timeoutMs,
      step,
    );
  }

  /** Returns false when the lease does not cover the poll, and a new one should be asked for. */
  polled(result: PollResult, step: Step): boolean {
    if (!this.polls.busy) return true;
    this.lapseIfDue(step.nowMs);
    const end = this.polls.finish(result, this.ringId, step);
    this.pollBy(end.againAtMs);
    if (!end.taken || end.echo === undefined || this.state.kind !== "leased") return true;
    return this.judgeAck(this.state, end.echo, end.countsMs, step.nowMs);
  }

  /**
   * Corosync counts from when it took the poll, which must not reach past the arbitrator's hold.
   * After a stall or a reload it does. That hold is still running, so a longer one is asked for.
   */
  private judgeAck(lease: Leased, echo: Echo, countsMs: number, nowMs: number): boolean {
    const countsUntilMs = nowMs + countsMs;
    this.state = { ...lease, overrun: undefined };
    if (countsUntilMs <= heldUntilMs(echo)) return true;
    const reason =
      countsMs > echo.timeoutMs
        ? LEASE_OUTGROWN
        : `Corosync took a poll ${secondsInWords(nowMs - echo.sentMs)} after its lease began, ` +
          "which is too late, and the arbitrator did not confirm a new lease in time. " +
          "Look for what stalls this host, and check the network to qnetd.";
    const overrun = { countsUntilMs, dueMs: nowMs + echo.slackMs, reason };
    this.state = { ...lease, overrun };
    return false;
  }

  private allowsPoll(echo: Echo, nowMs: number): boolean {
    return echo.timeoutMs === this.timeoutMs && isFresh(echo, nowMs);
  }

  private get timeoutTooShort(): boolean {
    return this.corosyncTimeoutMs < TIMEOUT_MS_MIN;
  }

  private get lapsesAtMs(): number {
    const { state, lastPoll } = this;
    if (state.kind === "waiting") return Math.min(this.contactEndsMs, state.endsMs);
    if (state.kind === "refused") return Infinity;
    // A vote can be kept, but not taken up again once a stall has let it run out in corosync.
    const keptUntilMs = this.keepsVote && lastPoll?.castVote ? lastPoll.untilMs : -Infinity;
    const overrunMs = state.kind === "leased" ? state.overrun?.dueMs : undefined;
    return Math.max(Math.min(state.endsMs, overrunMs ?? Infinity), keptUntilMs);
  }

  private get pollAtMs(): number {
    const { state } = this;
    if (state.kind === "waiting" || this.ringId === undefined || this.polls.busy) return Infinity;
    const unconfirmed = state.kind === "leased" && !this.keepsVote && !state.confirmation;
    return unconfirmed ? Infinity : state.nextPollMs;
  }

  private pollBy(atMs: number): void {
    const { state } = this;
    if (state.kind !== "waiting" && atMs < state.nextPollMs)
      this.state = { ...state, nextPollMs: atMs };
  }

  private lapseIfDue(nowMs: number): void {
    if (nowMs >= this.lapsesAtMs) this.refuse(this.explainLapse(nowMs), undefined, nowMs);
  }

  private explainLapse(nowMs: number): string {
    const { state } = this;
    if (state.kind === "leased" && state.overrun) return state.overrun.reason;
    if (nowMs >= this.contactEndsMs) return OUT_OF_TOUCH;
    return state.kind === "waiting"
      ? `The arbitrator did not decide in time. ${state.reason}`
      : "The arbitrator's answers come too late to renew the lease. Check the load on both hosts " +
          "and the network, or raise quorum.device.timeout.";
  }
}
