import { offersLeases, offersOption } from "../../../protocol/capabilities.js";
import type { Frame, Message } from "../../../protocol/messages.js";
import type { RingId } from "../../../protocol/values.js";
import type { DeviceConfig } from "../../../corosync-conf/rules/device-config.js";
import { Echoes, nextEchoMs } from "./echoes.js";
import { emit, send, type Step } from "../effects.js";
import {
  faultOfRefusal,
  initMessage,
  judgeInitReply,
  judgePreinitReply,
  type Identity,
  type MessageLimits,
} from "./introduction.js";
import {
  FELL_SILENT,
  frozen,
  handshakeStalled,
  memberSilent,
  misbehaves,
  unanswered,
} from "./connection-errors.js";
import { causeOf, seenAt, type LinkFault } from "./fault.js";
import { Outage } from "./outage.js";
import {
  backOffMs,
  dialPatienceMs,
  echoPatienceMs,
  greetingPatienceMs,
  RETRY_MS_MIN,
  type Urgency,
} from "./patience.js";
import { cautionsOf, type Session } from "./session.js";
import { echoTerms, initTerms, type VoteContext } from "./terms.js";
import { endpointOf } from "../paths/path.js";

export type LinkPhase = "idle" | "connecting" | "preinit" | "tls" | "init" | "joined";

/** What the link reads of the rest of the node. */
export interface LinkContext
  extends VoteContext, Pick<Urgency, "awaitsVerdict" | "leasesNeededVote"> {
  readonly identity: Identity;
  readonly limits: MessageLimits;
  readonly config: DeviceConfig;
  /** Whether the vote, or corosync's wait for it, depends on getting back soon. */
  isUrgent(nowMs: number): boolean;
  /** Whether quorum, too, depends on that. */
  needsVote(nowMs: number): boolean;
  /** From 0 up to 1. */
  random(): number;
}

/** A connection that ends sooner counts as a failed attempt, so refusals never loop fast. */
const STEADY_MS = 1000;

/** The link to the arbitrator, over one connection after another: joining, echoes and retries. */
export class Link {
  phase: LinkPhase = "idle";
  session: Session | undefined;
  /** From the first failure, until the node has joined. */
  outage: Outage | undefined;
  /** Whether the last arbitrator that this node joined gave leases. */
  leasesInUse = false;
  spareReady = false;
  /** Whether the present settings have ever worked. */
  hasJoined = false;
  readonly echoes = new Echoes();
  /** When to connect or to echo. Corosync is probed first, so a hung one silences the node. */
  private dueMs: number;
  private phaseStartedMs = 0;
  private failures = 0;
  private seq = 0;
  /** The path of the present connection. */
  private via: string | undefined;
  private preinitReply: Message | undefined;
  /** That of the last echo, if it named a short hold. */
  private shortMs: number | undefined;

  constructor(
    private readonly node: LinkContext,
    /** Called when a connection or an attempt has ended, before it is closed. */
    private readonly onLost: (step: Step) => void,
    nowMs: number,
  ) {
    this.dueMs = nowMs;
  }

  /** Why the node is not connected, to follow a colon. */
  get lastFailure(): string | undefined {
    return this.outage && causeOf(this.outage.cause);
  }

  /** Whether the arbitrator that answered last was a group. */
  get inGroup(): boolean {
    return this.preinitReply?.groupOwner !== undefined;
  }

  get probeAtMs(): number {
    return this.phase === "idle" || this.phase === "joined" ? this.dueMs : Infinity;
  }

  get givesUpAtMs(): number {
    if (this.phase === "idle") return Infinity;
    if (this.phase !== "joined") return this.phaseStartedMs + this.joinPatienceMs;
    const sentMs = this.echoes.oldestPending?.sentMs;
    if (sentMs === undefined) return Infinity;
    return (
      sentMs + (this.leasesInUse ? echoPatienceMs(this.urgency) : this.node.config.heartbeatMs)
    );
  }

  /** Sends a message under the next sequence number, and returns that. */
  request(message: Message, step: Step): number {
    this.seq = (this.seq + 1) >>> 0;
    send(step, { seq: this.seq, ...message });
    return this.seq;
  }

  echoSoon(nowMs: number): void {
    if (this.phase === "joined") this.dueMs = nowMs;
  }

  /** For when corosync has just answered, so that no probe is needed. */
  echoNow(ringId: RingId, step: Step): void {
    if (this.phase === "joined") this.echo(ringId, step);
  }

  /** Connects or echoes, if either is due. Only a corosync that answers may be spoken for. */
  probed(answered: boolean, ringId: RingId, step: Step): void {
    if (step.nowMs < this.probeAtMs) return;
    if (!answered) {
      this.dueMs = step.nowMs + RETRY_MS_MIN;
    } else if (this.phase === "idle") {
      this.enter("connecting", step);
      step.effects.push({ kind: "connect" });
    } else {
      this.echo(ringId, step);
    }
  }

  connected(via: string | undefined, step: Step): void {
    this.via = via;
    const { config, identity } = this.node;
    this.enter("preinit", step);
    const urgent = (this.inGroup && this.node.needsVote(step.nowMs)) || undefined;
    this.request(
      { type: "preinit", clusterName: config.clusterName, instanceId: identity.instanceId, urgent },
      step,
    );
  }

  sendInit(ringId: RingId, step: Step): void {
    const { identity, config } = this.node;
    this.enter("init", step);
    const terms = initTerms(this.node, config.nodes.length, this.echoes.slowestRoundTripMs);
    this.request(initMessage(identity, config, ringId, terms), step);
  }

  /** Takes the frames of the introduction. Returns those that are for the rest of the node. */
  receive(frame: Frame, ringId: RingId, step: Step): Message | undefined {
    if (frame.type === "bad") {
      this.fail(misbehaves("it sent something unreadable."), step);
    } else if (frame.type === "serverError") {
      this.fail(faultOfRefusal(frame.error, this.node.config.clusterName, frame.reason), step);
    } else if (this.phase === "joined") {
      return frame;
    } else if (this.phase === "preinit" && frame.type === "preinitReply") {
      this.onPreinitReply(frame, ringId, step);
    } else if (this.phase === "init" && frame.type === "initReply") {
      this.onInitReply(frame, step);
    } else {
      this.failOnUnexpected(frame, step);
    }
    return undefined;
  }

  failOnUnexpected({ type }: Message, step: Step): void {
    this.fail(misbehaves(`it sent an unexpected ${type}.`), step);
  }

  giveUpIfOverdue(silence: LinkFault | undefined, step: Step): void {
    if (step.nowMs >= this.givesUpAtMs) this.fail(silence ?? this.silence, step);
  }

  /** Takes note of why there is no link. Returns whether that is news. */
  blame(fault: LinkFault, nowMs: number): boolean {
    if (this.outage) return this.outage.add(fault);
    this.outage = new Outage(fault, nowMs);
    return true;
  }

  fail(reported: LinkFault, step: Step): void {
    const { nowMs } = step;
    const steady = this.session !== undefined && nowMs - this.session.sinceMs >= STEADY_MS;
    const fault = seenAt(this.via, reported);
    if (this.blame(fault, nowMs)) {
      const what = this.session ? "Lost" : "Cannot join";
      const evidence = fault.evidence.length > 0 ? ` (${fault.evidence.join("; ")})` : "";
      const message = `${what} the arbitrator ${this.address}: ${causeOf(fault)} Trying again.${evidence}`;
      emit(step, { type: "link", level: "error", message, remedy: fault.remedy, connected: false });
    }
    this.failures = steady ? 0 : this.failures + 1;
    this.onLost(step);
    // An attempt that went unanswered has had its pause already.
    const wasWaiting = this.phase === "connecting" || (this.phase === "preinit" && this.inGroup);
    const fromMs = wasWaiting && this.node.leasesNeededVote ? this.phaseStartedMs : nowMs;
    this.close(step);
    const pauseMs = backOffMs(this.urgency, this.node.isUrgent(nowMs), this.failures);
    this.dueMs = Math.max(nowMs, fromMs + pauseMs * (0.5 + this.node.random() / 2));
  }

  close(step: Step): void {
    if (this.phase !== "idle") step.effects.push({ kind: "close" });
    this.phase = "idle";
    this.session = undefined;
    this.via = undefined;
    this.echoes.abandon();
  }

  /** Forgets the last arbitrator, and connects at once. */
  startOver(step: Step): void {
    this.close(step);
    this.outage = undefined;
    this.preinitReply = undefined;
    this.hasJoined = this.spareReady = false;
    this.failures = 0;
    this.dueMs = step.nowMs;
  }

  private get address(): string {
    const { host, port } = this.node.config;
    const named = endpointOf(host, port);
    return this.via === undefined || this.via === named ? named : `${named} (via ${this.via})`;
  }

  /** What it means that the present phase has had no answer in time. */
  private get silence(): LinkFault {
    const { phase, joinPatienceMs: waitedMs } = this;
    if (phase === "joined") return FELL_SILENT;
    if (phase === "connecting") return unanswered({ port: this.node.config.port, waitedMs });
    if (phase === "tls") return handshakeStalled(waitedMs);
    return this.inGroup ? memberSilent(waitedMs) : frozen(waitedMs);
  }

  private get urgency(): Urgency {
    const { timeoutMs, awaitsVerdict, leasesNeededVote } = this.node;
    const { shortMs, spareReady, inGroup } = this;
    const { slowestRoundTripMs, fastestRoundTripMs } = this.echoes;
    const path = { slowestRoundTripMs, fastestRoundTripMs, spareReady, inGroup };
    return { timeoutMs, shortMs, awaitsVerdict, leasesNeededVote, ...path };
  }

  /** How long the present step of joining may take. */
  private get joinPatienceMs(): number {
    const { connectTimeoutMs } = this.node.config;
    if (this.phase === "connecting")
      return Math.min(connectTimeoutMs, dialPatienceMs(this.urgency));
    const greetingMs = this.phase === "preinit" ? greetingPatienceMs(this.urgency) : Infinity;
    return Math.min(connectTimeoutMs, greetingMs);
  }

  private enter(phase: LinkPhase, { nowMs }: Step): void {
    this.phase = phase;
    this.phaseStartedMs = nowMs;
  }

  private onPreinitReply(reply: Message, ringId: RingId, step: Step): void {
    const fault = judgePreinitReply(reply, this.node.config);
    if (fault) return this.fail(fault, step);
    this.preinitReply = reply;
    // A group may have held the preinit until it had an owner, which says nothing of the path.
    if (!this.inGroup) this.echoes.measured(step.nowMs - this.phaseStartedMs);
    if (reply.tls === "off" || this.node.config.tls === "off") return this.sendInit(ringId, step);
    this.enter("tls", step);
    // Only castvote's arbitrator names itself in its reply.
    const urgent = reply.instanceId === undefined ? undefined : this.node.needsVote(step.nowMs);
    this.request({ type: "startTls", urgent }, step);
    step.effects.push({ kind: "startTls" });
  }

  private onInitReply(reply: Message, step: Step): void {
    const { config, limits } = this.node;
    const fault = judgeInitReply(reply, config, limits);
    if (fault) return this.fail(fault, step);
    if (this.inGroup) this.echoes.measured(step.nowMs - this.phaseStartedMs);
    const tls = config.tls !== "off" && this.preinitReply?.tls !== "off";
    const clientCertSent = tls && this.preinitReply?.clientCertRequired === true;
    const leases = offersLeases(reply);
    const keepActive = offersOption(reply, "keepActive");
    const shortHolds = leases && offersOption(reply, "shortHoldMs");
    this.session = { sinceMs: step.nowMs, tls, clientCertSent, leases, shortHolds, keepActive };
    this.leasesInUse = leases;
    this.hasJoined = true;
    this.outage = undefined;
    this.enter("joined", step);
    this.dueMs = step.nowMs + (leases ? 0 : config.heartbeatMs);

    const message = `Connected to the arbitrator ${this.address}${tls ? " over TLS" : ""}.`;
    emit(step, { type: "link", level: "info", message, connected: true });
    for (const caution of cautionsOf(this.session, config)) {
      emit(step, { type: "caution", level: "warn", message: caution });
    }
  }

  private echo(ringId: RingId, step: Step): void {
    const { timeoutMs, config, identity } = this.node;
    const shortHolds = this.session?.shortHolds === true;
    const { named, ...terms } = echoTerms(this.node, shortHolds, this.echoes.slowestRoundTripMs);
    const message: Message = this.leasesInUse
      ? { type: "leaseEcho", ringId, ...named }
      : { type: "echoRequest" };
    const seq = this.request(message, step);
    this.echoes.sent({ seq, sentMs: step.nowMs, ringId, timeoutMs, ...terms });
    this.shortMs = terms.shortMs;
    this.dueMs = this.leasesInUse
      ? nextEchoMs(step.nowMs, timeoutMs, identity.instanceId, terms.shortMs)
      : step.nowMs + config.heartbeatMs;
  }
}
