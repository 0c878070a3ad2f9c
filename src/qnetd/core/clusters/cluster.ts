import { nodesInWords, secondsInWords } from "../../../pure/words.js";
import { formatRing } from "../../../protocol/values.js";
import { findAgreement } from "../voting/agreement.js";
import { ALGORITHM_BY_NAME } from "../voting/algorithms/index.js";
import { sameDecision, unsettled, type Decision } from "../voting/decision.js";
import type { LeaveCause } from "../events.js";
import { explainDecision } from "../voting/explain.js";
import { Holds } from "../voting/holds.js";
import type { Member } from "../voting/member.js";
import type { Outbox } from "../outbox.js";
import type { Policy } from "../policy.js";
import { Referee } from "../voting/referee.js";

/** How long a node that has joined may keep the others waiting for its first report. */
const FIRST_REPORT_HEARTBEATS = 1.5;

/** One cluster: its connected nodes, the holds that outlive them, and its current decision. */
export class Cluster {
  readonly members = new Map<number, Member>();
  readonly holds: Holds;
  readonly referee: Referee;
  decision: Decision = unsettled("no node has reported");
  private unsettledSinceMs: number | undefined;
  private timerAtMs = Infinity;

  constructor(
    readonly name: string,
    /** Whether its nodes show certificates. Verified and unverified nodes never mix. */
    readonly verified: boolean,
    private readonly policy: Policy,
    startedMs: number,
  ) {
    this.holds = new Holds(policy.handover === "safe" ? startedMs : -Infinity);
    this.referee = new Referee(this.holds, this.members);
  }

  /** No node is connected, and no hold is running. */
  get deserted(): boolean {
    return this.members.size === 0 && this.holds.allExpired;
  }

  /** The fields that every event about a node has. */
  about({ who }: Member): { cluster: string; nodeId: number; security: typeof who.security } {
    return { cluster: this.name, nodeId: who.nodeId, security: who.security };
  }

  add(member: Member, nowMs: number, out: Outbox): void {
    const { nodeId, address, security, lease } = member.who;
    this.members.set(nodeId, member);
    this.holds.joined(member, nowMs);
    this.heard(member, nowMs);
    const exposed = security === "plaintext" && this.policy.tls !== "off";
    const warning = exposed
      ? " It uses no TLS, so anyone who reaches this port can pose as a node of this cluster. " +
        "Set quorum.device.net.tls to on."
      : "";
    out.emit({
      type: "joined",
      level: exposed ? "warn" : "info",
      message: `Cluster "${this.name}": node ${nodeId} connected from ${address}.${warning}`,
      ...this.about(member),
      address,
      leases: lease !== undefined,
    });
  }

  /** Deadlines only ever move later here, so the timer needs no change. */
  heard(member: Member, nowMs: number): void {
    const silenceMs =
      member.who.lease?.leaseMs ?? this.policy.silentHeartbeatsMax * member.heartbeatMs;
    member.heardMs = nowMs;
    member.silentAtMs = Math.max(member.silentAtMs, nowMs + silenceMs);
    this.holds.heard(member, nowMs);
  }

  /** The node has acknowledged a NACK. */
  acknowledged(member: Member, nowMs: number): void {
    member.nackPending = false;
    if (this.policy.handover === "immediate") this.holds.forget(member.who.nodeId);
    else this.holds.withdrawn(member, nowMs);
  }

  /** The node has withdrawn its vote and is leaving. */
  release(member: Member, nowMs: number, out: Outbox): void {
    this.holds.withdrawn(member, nowMs);
    this.remove(member, "released", "gave up the vote and disconnected.", out);
  }

  /** `how` completes "node 1 ...". */
  remove(member: Member, cause: LeaveCause, how: string, out: Outbox): void {
    const { nodeId, id } = member.who;
    this.members.delete(nodeId);
    if (this.policy.handover === "immediate") this.holds.forget(nodeId);
    const hold = this.holds.get(nodeId);
    if (hold) hold.heuristics = member.heuristics;
    out.add({ kind: "close", id });
    out.emit({
      type: "left",
      level: cause === "released" || cause === "replaced" ? "info" : "warn",
      message: `Cluster "${this.name}": node ${nodeId} ${how}`,
      ...this.about(member),
      cause,
      leaseMs: member.who.lease?.leaseMs,
    });
  }

  wake(nowMs: number, out: Outbox): void {
    this.timerAtMs = Infinity;
    const expired = this.holds.expire(nowMs);
    for (const member of this.members.values()) {
      if (member.silentAtMs > nowMs && !expired.includes(member.who.nodeId)) continue;
      const how =
        `was silent for ${secondsInWords(nowMs - member.heardMs)} and counts as lost. ` +
        "Check that it is up, that its corosync answers, and the network between.";
      this.remove(member, "silent", how, out);
    }
    this.settle(nowMs, out);
  }

  /** Decides afresh and sends what changed. `asker` is about to get its verdict in a reply. */
  settle(nowMs: number, out: Outbox, asker?: Member): void {
    this.record(this.decide(nowMs), nowMs, out);
    for (const member of this.members.values()) {
      if (member.verdictUnsent) this.tell(member, member === asker, nowMs, out);
    }
    this.setTimer(nowMs, out);
  }

  /** The current decision as it bears on one node. */
  reasonFor(member: Member, nowMs: number): string {
    return member.verdict === "ack" && this.decision.state === "unsettled"
      ? "The vote stays where it was while the other nodes report."
      : explainDecision(this.decision, nowMs);
  }

  private decide(nowMs: number): Decision {
    const reporters: Member[] = [];
    const awaited: number[] = [];
    for (const [nodeId, member] of this.members) {
      if (this.hasReported(member, nowMs)) reporters.push(member);
      else if (member.changingRing || nowMs < firstReportDueMs(member)) awaited.push(nodeId);
    }
    if (awaited.length > 0) return unsettled(`waiting for a report from ${nodesInWords(awaited)}`);
    const [sample] = reporters;
    if (sample === undefined) return unsettled("no node has reported");
    const agreement = findAgreement(reporters);
    if (!agreement.agreed) return unsettled(agreement.why);
    return this.referee.decide(agreement.sides, agreement.configured, sample, nowMs);
  }

  private hasReported(member: Member, nowMs: number): boolean {
    const { config, membership, who } = member;
    if (config === undefined || membership === undefined || member.changingRing) return false;
    // After a restart, only its quorum list tells whether a stock node has kept the vote.
    const mayClaim =
      !who.lease &&
      ALGORITHM_BY_NAME[who.algorithm].stockKeepsVote &&
      membership.key !== config.key;
    const claimAwaited = mayClaim && !member.sentQuorumList && this.holds.isPresuming(nowMs);
    return !claimAwaited || nowMs >= firstReportDueMs(member);
  }

  private record(decision: Decision, nowMs: number, out: Outbox): void {
    const changed = !sameDecision(decision, this.decision);
    // An obstacle's time may have moved. Otherwise the old copy stays, and the new one dies young.
    if (changed || decision.obstacles.length > 0) this.decision = decision;
    if (!changed) return;
    const { state, rule, winner, obstacles } = decision;
    const final = state === "granted" || state === "withheld";
    const sinceMs = this.unsettledSinceMs ?? nowMs;
    this.unsettledSinceMs = final ? undefined : sinceMs;
    const passing = !final && obstacles.every(({ kind }) => kind === "nack");
    out.emit({
      type: "decision",
      level: passing ? "debug" : state === "withheld" ? "warn" : "notice",
      message: `Cluster "${this.name}": ${explainDecision(decision, nowMs)}`,
      cluster: this.name,
      state,
      rule,
      winner,
      waitedMs: state === "granted" ? nowMs - sinceMs : undefined,
    });
  }

  private tell(member: Member, inReply: boolean, nowMs: number, out: Outbox): void {
    const { verdict, ringId, who } = member;
    member.verdictUnsent = false;
    if (verdict === undefined) return;
    const reason = this.reasonFor(member, nowMs);
    if (verdict !== member.lastVerdictSent) {
      out.emit({
        type: "vote",
        level: "debug",
        message: `Cluster "${this.name}": ${verdict.toUpperCase()} to node ${who.nodeId}.`,
        ...this.about(member),
        vote: verdict,
        ringId: formatRing(ringId),
        reason,
      });
    }
    const vote = member.sending(verdict);
    if (inReply && !member.nackPending) return;
    member.voteInfoSeq = (member.voteInfoSeq + 1) >>> 0;
    const seq = member.voteInfoSeq;
    out.send(who.id, { type: "voteInfo", seq, vote, ringId, reason: who.lease && reason });
  }

  private setTimer(nowMs: number, out: Outbox): void {
    let atMs = this.holds.nextExpiryMs(nowMs);
    for (const member of this.members.values()) {
      atMs = Math.min(atMs, member.silentAtMs);
      const dueMs = firstReportDueMs(member);
      if (nowMs < dueMs && !this.hasReported(member, nowMs)) atMs = Math.min(atMs, dueMs);
    }
    if (atMs >= this.timerAtMs) return;
    this.timerAtMs = atMs;
    out.add({ kind: "wake", cluster: this.name, atMs });
  }
}

function firstReportDueMs(member: Member): number {
  return member.joinedMs + FIRST_REPORT_HEARTBEATS * member.heartbeatMs;
}
