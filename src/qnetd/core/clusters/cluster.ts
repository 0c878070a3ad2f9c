import type { NodeNames } from "../../../pure/node-names.js";
import { nodesInWords, secondsInWords } from "../../../pure/words.js";
import { unsettled, type Decision } from "../voting/decision.js";
import type { EventOf, LeaveCause } from "../events.js";
import { Holds } from "../voting/holds.js";
import type { Member } from "../voting/member.js";
import type { Outbox } from "../outbox.js";
import type { Policy } from "../policy.js";
import { Referee } from "../voting/referee.js";

/** One cluster: its connected nodes, the holds that outlive them, and its current decision. */
export class Cluster {
  readonly members = new Map<number, Member>();
  readonly holds: Holds;
  readonly referee: Referee;
  /** As the node that joined last gave them. They go into sentences, and decide nothing. */
  names: NodeNames = {};
  /** The last decision that was announced. */
  decision: Decision = unsettled("no node has reported");
  /** Undefined while the vote is granted or withheld. */
  unsettledSinceMs: number | undefined;
  /** When the shell will wake the cluster. */
  timerAtMs = Infinity;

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

  /** No node is connected, no hold is running, and none would be presumed if it were forgotten. */
  isDeserted(nowMs: number): boolean {
    return this.members.size === 0 && this.holds.allExpired && !this.holds.isPresuming(nowMs);
  }

  /** Every node has reported and has the vote, and no deadline has come. */
  isAtRest(nowMs: number): boolean {
    if (this.decision.state !== "granted" || this.holds.nextExpiryMs(nowMs) <= nowMs) return false;
    for (const member of this.members.values()) {
      const isServed = member.verdict === "ack" && member.hasReported(false, nowMs);
      if (!isServed || member.silentAtMs <= nowMs) return false;
    }
    return true;
  }

  /** The fields that every event about a node has. */
  about({ who }: Member): { cluster: string; nodeId: number; security: typeof who.security } {
    return { cluster: this.name, nodeId: who.nodeId, security: who.security };
  }

  named({ who }: Member): string {
    return nodesInWords([who.nodeId], this.names);
  }

  add(member: Member, names: NodeNames, nowMs: number, out: Outbox): void {
    const { nodeId, address, security, lease, clusterName } = member.who;
    this.members.set(nodeId, member);
    this.holds.joined(member, nowMs);
    this.heard(member, nowMs);
    const exposed = security === "plaintext" && this.policy.tls !== "off";
    const plaintext =
      " It uses no TLS, so anyone who reaches this port can pose as a node of this cluster. " +
      "Set quorum.device.net.tls to on.";
    const spelling =
      ` It spells the name "${clusterName}", which counts as the same. Use one spelling in ` +
      "totem.cluster_name, or if these are two clusters, rename one.";
    const warning = (exposed ? plaintext : "") + (clusterName === this.name ? "" : spelling);
    const named = names[nodeId] === undefined ? "" : ` as ${names[nodeId]}`;
    out.emit({
      type: "joined",
      level: warning ? "warn" : "info",
      message: `Cluster "${this.name}": node ${nodeId} connected from ${address}${named}.${warning}`,
      ...this.about(member),
      address,
      leases: lease !== undefined,
    });
    if (Object.keys(names).length === 0) return;
    this.names = names;
    this.noteReport(member, { names }, out);
  }

  /** Deadlines only ever move later here, so the timer needs no change. */
  heard(member: Member, nowMs: number): void {
    const silenceMs =
      member.who.lease?.terms.leaseMs ?? this.policy.silentHeartbeatsMax * member.heartbeatMs;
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
    this.remove(member, "released", "gave up the vote and disconnected.", nowMs, out);
  }

  /** `how` completes "node 1 ...". `inOrder` is only passed on, in the event. */
  remove(
    member: Member,
    cause: LeaveCause,
    how: string,
    nowMs: number,
    out: Outbox,
    inOrder: boolean | null = cause === "released",
  ): void {
    const { nodeId, id, lease } = member.who;
    this.members.delete(nodeId);
    this.holds.left(member);
    if (this.policy.handover === "immediate") this.holds.forget(nodeId);
    const hold = this.holds.get(nodeId);
    // A stock node names no short hold, so its spare vote is held for as long as stock waits for it.
    const spare = hold?.ring !== undefined && !lease && member.listsOnly(hold.ring.members);
    if (spare && this.policy.shortHolds) hold.endWithRing(nowMs);
    out.add({ kind: "close", id });
    out.emit({
      type: "left",
      level: cause === "released" || cause === "replaced" ? "info" : "warn",
      message: `Cluster "${this.name}": ${this.named(member)} ${how}`,
      ...this.about(member),
      cause,
      leaseMs: member.who.lease?.terms.leaseMs,
      inOrder,
      silentMs: cause === "silent" ? Math.round(nowMs - member.heardMs) : undefined,
    });
  }

  /** Passes on what a node has told, for `status/` to remember. */
  noteReport(
    member: Member,
    told: Pick<EventOf<"report">, "names" | "configured" | "ring">,
    out: Outbox,
  ): void {
    const message = `Cluster "${this.name}": node ${member.who.nodeId} reported (${Object.keys(told).join()}).`;
    out.emit({ type: "report", level: "debug", message, ...this.about(member), ...told });
  }

  /** The timer has fired: ends the holds that have run out, and drops silent nodes. */
  expire(nowMs: number, out: Outbox): void {
    this.timerAtMs = Infinity;
    const expired = this.holds.expire(nowMs);
    for (const member of this.members.values()) {
      if (member.silentAtMs > nowMs && !expired.includes(member.who.nodeId)) continue;
      const how =
        `was silent for ${secondsInWords(nowMs - member.heardMs)} and counts as lost. ` +
        "Check that it is up, that its corosync answers, and the network between.";
      this.remove(member, "silent", how, nowMs, out);
    }
  }
}
