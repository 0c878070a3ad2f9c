import type { GroupOptions } from "../../protocol/messages.js";
import { DECIDE, NOTHING, type Agenda } from "./agenda.js";
import { ClusterTable, type Clusters } from "./clusters/cluster-table.js";
import type { Cluster } from "./clusters/cluster.js";
import type { QnetdEvent } from "./events.js";
import { isRevoked } from "./input/greeting.js";
import { record, type ArbitratorInput } from "./input/record.js";
import type { Session } from "./input/session.js";
import { Outbox, type ArbitratorEffect, type ConnectionId } from "./outbox.js";
import { announce, setTimer } from "./output/announce.js";
import { reply } from "./output/replies.js";
import type { Policy } from "./policy.js";
import { Register } from "./register/register.js";

/**
 * The arbitrator's state machine. It has no socket, timer or clock of its own. Every input takes
 * one way: `input/` records it, `voting/` decides, and `output/` turns the decision into effects.
 */
export class Arbitrator {
  /** Only ever read here, for whom it shuts out. After a change, refuse `revokedConnections`. */
  register = Register.EMPTY;
  private readonly sessions = new Map<ConnectionId, Session>();
  private readonly table: ClusterTable;

  /** The arbitrator's last run must have ended before `startedMs`. */
  constructor(
    readonly policy: Policy,
    startedMs: number,
    /** Tells this run from any other arbitrator, for nodes that have several paths to it. */
    private readonly instanceId: bigint,
    /** Set for one term of a group. */
    private readonly group?: () => GroupOptions,
  ) {
    this.table = new ClusterTable(policy, startedMs);
  }

  get clusters(): Clusters {
    return this.table;
  }

  get connectionCount(): number {
    return this.sessions.size;
  }

  revokedConnections(): ConnectionId[] {
    const sessions = [...this.sessions.values()];
    return sessions.filter((it) => it.joined && isRevoked(it, this)).map(({ id }) => id);
  }

  step(input: ArbitratorInput, nowMs: number): ArbitratorEffect[] {
    const { policy, instanceId, group, sessions, table, register } = this;
    const out = new Outbox();
    const step = { policy, instanceId, group, sessions, table, register, nowMs, out };
    const agenda = record(input, step);
    const cluster =
      input.kind === "wake"
        ? this.clusters.get(input.cluster)
        : sessions.get(input.id)?.joined?.cluster;
    return this.conclude(cluster, agenda, nowMs, out);
  }

  /**
   * After `step` threw: drops the connection, and every node of a cluster that it could reach.
   * The holds stay. Each is recorded before its ACK leaves, so none can be missing.
   */
  recover(input: ArbitratorInput, nowMs: number): ArbitratorEffect[] {
    const out = new Outbox();
    const peer = input.kind === "wake" ? undefined : this.sessions.get(input.id);
    const name = input.kind === "wake" ? input.cluster : peer?.clusterName;
    const named = name === undefined ? undefined : this.clusters.get(name);
    const cluster = named?.verified && peer && peer.security !== "verified" ? undefined : named;
    if (input.kind !== "wake") out.add({ kind: "close", id: input.id });
    if (cluster === undefined) return this.conclude(undefined, NOTHING, nowMs, out);
    // The failed step may have removed members whose connections are still open.
    for (const { id, joined } of this.sessions.values())
      if (joined?.cluster.name === cluster.name) out.add({ kind: "close", id });
    for (const member of cluster.members.values())
      cluster.remove(
        member,
        "refused",
        "was disconnected after an internal error here.",
        nowMs,
        out,
      );
    cluster.expire(nowMs, out);
    return this.conclude(cluster, DECIDE, nowMs, out);
  }

  /** The one place where a vote is decided and told. */
  private conclude(
    cluster: Cluster | undefined,
    { decide, claimant, asked, rearm }: Agenda,
    nowMs: number,
    out: Outbox,
  ): ArbitratorEffect[] {
    if (cluster) {
      if (decide) {
        const decision = cluster.referee.decide(nowMs, claimant, cluster.names);
        announce(cluster, decision, asked, nowMs, out);
      } else if (rearm) {
        cluster.timerAtMs = Infinity;
        setTimer(cluster, nowMs, out);
      }
      if (asked) reply(cluster, asked, nowMs, out);
      this.table.review(cluster, nowMs, out);
    }
    for (const effect of out.effects)
      if (effect.kind === "close" || effect.kind === "toDesk") this.sessions.delete(effect.id);
    return out.effects;
  }
}

/** Whether an event is about a cluster whose nodes have shown certificates. */
export function isVerified(
  event: Extract<QnetdEvent, { cluster: string }>,
  arbitrator: Pick<Arbitrator, "clusters"> | undefined,
): boolean {
  if ("verified" in event) return event.verified;
  if ("security" in event) return event.security === "verified";
  return arbitrator?.clusters.get(event.cluster)?.verified === true;
}
