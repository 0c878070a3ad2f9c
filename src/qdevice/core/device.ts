import { capitalized, nodesInWords } from "../../pure/words.js";
import type { Frame, Message } from "../../protocol/messages.js";
import { formatRing, sameRing } from "../../protocol/values.js";
import { Ballot } from "./voting/ballot.js";
import type { DeviceConfig } from "../../corosync-conf/rules/device-config.js";
import { recountTerms, type RingTiming } from "../../pure/ring-timing.js";
import { emit, send, type DeviceEffect, type Step } from "./effects.js";
import type { Identity, MessageLimits } from "./link/introduction.js";
import type { DeviceInput } from "./inputs.js";
import { HeuristicsSchedule } from "./heuristics/schedule.js";
import { Reporter, sameNodes, type Quorum, type Ring } from "./link/reporter.js";
import { causeOf, linkFault } from "./link/fault.js";
import { Link, type LinkContext } from "./link/link.js";

export interface DeviceOptions {
  readonly identity: Identity;
  readonly config: DeviceConfig;
  readonly ringTiming: RingTiming;
  readonly limits: MessageLimits;
  readonly expectedVotes: number;
  readonly random: () => number;
}

const NOT_LISTED = linkFault(
  "linkNotListed",
  "this node is not in the nodelist of its corosync.conf.",
  "If it was removed, stop corosync here. Otherwise add it again, and run `corosync-cfgtool -R`.",
);
const REMOVED = capitalized(causeOf(NOT_LISTED));

/**
 * The node daemon's state machine, for one attachment to corosync. It has no socket, timer or
 * clock of its own: after each step, its shell arranges a `wake` for `wakeAtMs`.
 */
export class Device implements LinkContext {
  readonly identity: Identity;
  readonly limits: MessageLimits;
  readonly random: () => number;
  readonly ballot: Ballot;
  readonly link: Link;
  readonly heuristics: HeuristicsSchedule;
  config: DeviceConfig;
  ringTiming: RingTiming;
  expectedVotes: number;
  ring: Ring | undefined;
  /** When the ring began. Unknown for the one that the daemon found at its start. */
  ringSinceMs: number | undefined;
  quorum: Quorum = { quorate: false, nodes: [] };
  lastEchoReplyMs: number | undefined;
  /** By its last echo reply, the arbitrator does not have every node of the ring. */
  peerAbsent = false;
  /** The side that has the vote, if the arbitrator named one when it refused this ring. */
  winner: readonly number[] | undefined;
  /** By corosync's last count, which during a membership change is not final. */
  private countedSpare = false;
  /** Corosync has yet to complete its change to the present ring. */
  private changingRing = false;
  /** Corosync has yet to answer a probe. */
  private probing = false;
  private reporter: Reporter | undefined;
  private grantReason: string | undefined;
  /** Like stock, the node first connects once its heuristics have run. */
  private prepared = false;
  private stopped = false;

  constructor(options: DeviceOptions, nowMs: number) {
    this.identity = options.identity;
    this.limits = options.limits;
    this.random = options.random;
    this.config = options.config;
    this.ringTiming = options.ringTiming;
    this.expectedVotes = options.expectedVotes;
    this.ballot = new Ballot(options.config.timeoutMs, nowMs);
    this.heuristics = new HeuristicsSchedule(options.config.heuristics);
    this.link = new Link(this, (step) => this.onLinkLost(step), nowMs);
  }

  get timeoutMs(): number {
    return this.ballot.timeoutMs;
  }

  get wakeAtMs(): number {
    if (this.stopped) return Infinity;
    const { ballot, link, heuristics } = this;
    return Math.min(ballot.wakeAtMs, link.givesUpAtMs, heuristics.wakeAtMs, this.probeAtMs);
  }

  /** Whether corosync has counted the present ring, and found it quorate without the vote. */
  get voteIsSpare(): boolean {
    return this.countedSpare && !this.changingRing;
  }

  get leasesNeededVote(): boolean {
    const { kind, keepsVote } = this.ballot;
    return kind === "leased" && !this.countedSpare && !keepsVote;
  }

  get leasesSpareVote(): boolean {
    return this.voteIsSpare && this.ballot.kind === "leased";
  }

  get sharesNeededVote(): boolean {
    const size = this.ring?.members.length ?? 0;
    // Before corosync has counted, a ring of the whole cluster is plainly one that needs no vote.
    return (
      size > 1 && !this.voteIsSpare && !(this.changingRing && size === this.config.nodes.length)
    );
  }

  get awaitsVerdict(): boolean {
    return this.ballot.kind === "waiting";
  }

  /** Under ffsplit the arbitrator refuses a node that its own node list leaves out. */
  get removed(): boolean {
    const { algorithm, nodes } = this.config;
    return algorithm === "ffsplit" && !nodes.some(({ nodeId }) => nodeId === this.identity.nodeId);
  }

  isUrgent(nowMs: number): boolean {
    return this.ballot.leaseLeftMs(nowMs) > 0 || this.ballot.kind === "waiting";
  }

  needsVote(nowMs: number): boolean {
    return this.isUrgent(nowMs) && this.ring?.members.length !== this.config.nodes.length;
  }

  step(input: DeviceInput, nowMs: number): DeviceEffect[] {
    const step: Step = { nowMs, effects: [] };
    if (!this.stopped) this.apply(input, step);
    // Only on a wake, for which the shell has first read all that is waiting.
    if (!this.stopped && input.kind === "wake") this.link.giveUpIfOverdue(input.silence, step);
    if (!this.stopped) this.advance(step);
    return step.effects;
  }

  private get probeAtMs(): number {
    const staysAway = this.removed && this.link.phase === "idle";
    return this.prepared && !this.probing && !staysAway ? this.link.probeAtMs : Infinity;
  }

  private apply(input: DeviceInput, step: Step): void {
    const { ballot, link, ring } = this;
    switch (input.kind) {
      case "ring":
        return this.onRing(input, step);
      case "quorum":
        this.quorum = input;
        this.countedSpare &&= !this.changingRing;
        this.changingRing = false;
        ballot.keepsVote = input.quorate && this.config.keepsVote;
        if (input.quorate) ballot.sawQuorum(step.nowMs);
        return;
      case "count":
        this.countedSpare = input.spare;
        return;
      case "ringTiming":
        this.ringTiming = input.timing;
        return;
      case "expectedVotes":
        this.expectedVotes = input.expectedVotes;
        return;
      case "timeout":
        if (ballot.retime(input.timeoutMs, step.nowMs)) link.echoSoon(step.nowMs);
        return;
      case "config":
        return this.onConfig(input.config, step);
      case "changeover":
        return this.changeOver(input.config, step);
      case "probed":
        this.probing = false;
        return ring && link.probed(input.answered, ring.ringId, step);
      case "polled":
        if (!ballot.polled(input.result, step) && ring) link.echoNow(ring.ringId, step);
        return;
      case "connected":
        return link.connected(input.via, step);
      case "secured":
        return ring && link.sendInit(ring.ringId, step);
      case "frame":
        return ring && this.onFrame(input.frame, ring, step);
      case "closed":
        return link.fail(input.fault, step);
      case "spare":
        link.spareReady = input.ready;
        return;
      case "heuristics":
        return this.heuristics.finished(input.runId, input.outcome, step);
      case "rerunHeuristics":
        return this.heuristics.run("regular", step);
      case "wake":
        return;
      case "stop":
        this.leave(input.withdrawn, step);
        this.heuristics.cancel(step);
        this.stopped = true;
    }
  }

  /** Does whatever has become due. */
  private advance(step: Step): void {
    this.ballot.counted(this.quorum.quorate && !this.voteIsSpare, step.nowMs);
    if (this.removed) this.standDown(step);
    // A ring that needs no vote is not kept waiting for an arbitrator that is away.
    if (this.countedSpare && this.link.outage !== undefined) this.ballot.stopWaiting(step.nowMs);
    this.ballot.absence = this.link.outage?.cause.problem;
    this.ballot.advance(step);
    this.heuristics.advance(step);
    this.report(step);
    this.prepared ||= this.ring !== undefined && this.heuristics.running !== "membership";
    if (step.nowMs >= this.probeAtMs) {
      this.probing = true;
      step.effects.push({ kind: "probe" });
    }
  }

  /** Hands the vote back, so that the remaining nodes wait for nothing. */
  private standDown(step: Step): void {
    const { ballot, link } = this;
    if (ballot.kind !== "refused" || ballot.reason !== REMOVED)
      ballot.refuse(REMOVED, undefined, step.nowMs);
    if (ballot.withdrawn || !link.session) this.leave(ballot.withdrawn, step);
    if (!link.session) link.blame(NOT_LISTED, step.nowMs);
  }

  private leave(withdrawn: boolean, step: Step): void {
    const { link } = this;
    if (withdrawn && link.session?.leases) link.request({ type: "release" }, step);
    link.close(step);
    this.reporter = undefined;
  }

  private report(step: Step): void {
    const { reporter, config, quorum, heuristics } = this;
    if (reporter === undefined || this.removed) return;
    const claimsLease = this.ballot.canClaim(step.nowMs);
    // A lease cannot wait for a rerun, and the result that it was won with is for this very ring.
    if (heuristics.running === "connect" && !reporter.started && !claimsLease) return;
    const ring = heuristics.running === "membership" ? undefined : this.ring;
    const facts = { config, ring, quorum, claimsLease, heuristics: heuristics.result };
    for (const message of reporter.catchUp(facts)) this.link.request(message, step);
  }

  private onRing({ ringId, members }: Ring, step: Step): void {
    if (sameRing(ringId, this.ring?.ringId)) return;
    this.changingRing = this.ring !== undefined;
    this.ringSinceMs = this.changingRing ? step.nowMs : undefined;
    this.countedSpare = false;
    this.winner = undefined;
    this.ring = { ringId, members };
    const message = `The membership is ${nodesInWords(members)} (ring ${formatRing(ringId)}).`;
    emit(step, { type: "ring", level: "info", message, ringId: formatRing(ringId), members });
    const { recountMs } = recountTerms(this.ringTiming);
    this.ballot.enterRing(ringId, this.config.syncTimeoutMs, step, recountMs);
    this.heuristics.run("membership", step);
    // Tells the arbitrator that the last report is out of date, while the heuristics run.
    if (this.link.leasesInUse && this.heuristics.running) this.link.echoSoon(step.nowMs);
  }

  private onConfig(config: DeviceConfig, step: Step): void {
    if (!sameNodes(config.nodes, this.config.nodes)) {
      this.ballot.dropKeptVote("The node list changed while the arbitrator was away.", step.nowMs);
      // Corosync now expects other votes, which the next probe shows.
      this.countedSpare = false;
      this.link.echoSoon(step.nowMs);
    }
    if (config.heartbeatMs !== this.config.heartbeatMs) this.link.echoSoon(step.nowMs);
    this.config = config;
    this.heuristics.reconfigure(config.heuristics, step);
  }

  /** Nothing of the old arbitrator's vote is carried to the new one. */
  private changeOver(config: DeviceConfig, step: Step): void {
    this.ballot.giveUp(step.nowMs);
    this.ballot.keepsVote = this.quorum.quorate && config.keepsVote;
    this.onLinkLost(step);
    this.link.startOver(step);
    this.onConfig(config, step);
  }

  private onLinkLost(step: Step): void {
    this.winner = undefined;
    this.reporter = undefined;
    this.ballot.absence = this.link.outage?.cause.problem;
    this.ballot.lostLink(this.link.leasesInUse, step.nowMs);
    // A stock arbitrator hands the vote on when the connection ends, so corosync hears first.
    this.ballot.advance(step);
  }

  private onFrame(frame: Frame, ring: Ring, step: Step): void {
    const message = this.link.receive(frame, ring.ringId, step);
    const { session } = this.link;
    if (session === undefined) return;
    if (message === undefined) {
      this.reporter = new Reporter(session.keepActive);
      if (!session.leases) this.ballot.joinedStock();
      return this.heuristics.run("connect", step);
    }
    const current = sameRing(message.ringId, ring.ringId);
    switch (message.type) {
      case "setOptionReply":
        return;
      case "echoReply":
      case "leaseEchoReply":
        return this.onEchoReply(message, session.leases, step);
      case "voteInfo":
        if (message.seq === undefined) return this.link.failOnUnexpected(message, step);
        if (current && this.onVote(message, message.seq, session.leases, step)) return;
        return send(step, { type: "voteInfoReply", seq: message.seq });
      case "nodeListReply":
      case "heuristicsChangeReply":
        if (current && !session.leases) this.onVote(message, undefined, false, step);
        return;
      default:
        return this.link.failOnUnexpected(message, step);
    }
  }

  private onEchoReply(reply: Message, leases: boolean, step: Step): void {
    const { seq, vote, ringId, reason } = reply;
    const { ballot, link } = this;
    const echo = link.echoes.answered(seq, step.nowMs);
    if (echo === undefined) return;
    this.lastEchoReplyMs = step.nowMs;
    this.peerAbsent = reply.peerAbsent === true;
    if (!leases) return;
    ballot.answered(echo);
    if (sameRing(ringId, this.ring?.ringId)) this.noteWinner(reply);
    if (vote === "ack" && sameRing(ringId, echo.ringId)) {
      const used = ballot.confirm(echo, this.grantReason, step.nowMs);
      if (!used) link.echoSoon(step.nowMs);
    } else if (reason !== undefined) {
      ballot.explainNoVote(reason);
    }
  }

  private noteWinner({ vote, winner }: Message): void {
    if (vote === "noChange") return;
    this.winner = vote === "nack" && winner?.length ? winner : undefined;
  }

  /** Acts on a vote for the current ring. Returns true if the ballot will answer `seq`. */
  private onVote(message: Message, seq: number | undefined, leases: boolean, step: Step): boolean {
    const { ballot } = this;
    const { vote, reason } = message;
    this.noteWinner(message);
    if (vote === "nack") {
      ballot.refuse(reason ?? "The arbitrator refused it to this side.", seq, step.nowMs);
      return true;
    }
    if (vote === "ack") {
      this.grantReason = reason ?? "The arbitrator gave it to this side.";
      // With leases an ACK is only news: it is the next echo's reply that allows a poll.
      if (leases) this.link.echoSoon(step.nowMs);
      else ballot.grant(this.grantReason, seq, step.nowMs);
      return !leases;
    }
    if (vote !== "noChange" && ballot.kind === "granted") {
      const untilMs = ballot.lastPoll?.untilMs ?? step.nowMs + this.timeoutMs;
      ballot.wait(untilMs, "It is waiting for the nodes' reports to agree.", step);
    }
    return false;
  }
}
