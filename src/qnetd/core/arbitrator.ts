import { explainError } from "../../protocol/errors.js";
import { ERRORS, type Fault, type Frame, type Message } from "../../protocol/messages.js";
import { sameNameIgnoringCase } from "../../protocol/values.js";
import { conflictWith, faultOfName, initReply, readInit, replaces } from "./input/admission.js";
import { ALGORITHM_BY_NAME } from "./voting/algorithms/index.js";
import type { Cluster } from "./clusters/cluster.js";
import type { RefusalCause, Security } from "./events.js";
import type { Member } from "./voting/member.js";
import { Outbox, type ArbitratorEffect, type ConnectionId, type Peer } from "./outbox.js";
import { CLUSTER_NODES_MAX, type Policy } from "./policy.js";
import { ClusterTable } from "./clusters/cluster-table.js";
import { REQUEST_HANDLERS } from "./input/requests.js";

export type ArbitratorInput =
  | { kind: "opened"; id: ConnectionId; address: string }
  /** TLS is up. `commonName` is that of a client certificate which our CA signed. */
  | { kind: "secured"; id: ConnectionId; commonName: string | undefined }
  | { kind: "frame"; id: ConnectionId; frame: Frame }
  /** `closeNotify`: the peer ended TLS properly, for certain. */
  | { kind: "closed"; id: ConnectionId; closeNotify: boolean }
  /** The edge turns the peer away, over TLS or a limit. */
  | { kind: "refuse"; id: ConnectionId; cause: RefusalCause; why: string }
  | { kind: "wake"; cluster: string };

interface Connection extends Peer {
  clusterName: string | undefined;
  security: Security;
  joined: { member: Member; cluster: Cluster } | undefined;
}

/** The arbitrator's state machine. It has no socket, timer or clock of its own. */
export class Arbitrator {
  private readonly connections = new Map<ConnectionId, Connection>();
  private readonly table: ClusterTable;

  /** The arbitrator's last run must have ended before `startedMs`. */
  constructor(
    readonly policy: Policy,
    startedMs: number,
    /** Tells this run from any other arbitrator, for nodes that have several paths to it. */
    private readonly instanceId: bigint,
  ) {
    this.table = new ClusterTable(policy, startedMs);
  }

  get clusters(): ReadonlyMap<string, Cluster> {
    return this.table.clusters;
  }

  get connectionCount(): number {
    return this.connections.size;
  }

  clusterOf(id: ConnectionId): Cluster | undefined {
    return this.connections.get(id)?.joined?.cluster;
  }

  step(input: ArbitratorInput, nowMs: number): ArbitratorEffect[] {
    const out = new Outbox();
    return this.finish(this.apply(input, nowMs, out), out);
  }

  /**
   * After `step` threw: drops the connection, and every node of a cluster that it could reach.
   * The holds stay. Each is recorded before its ACK leaves, so none can be missing.
   */
  recover(input: ArbitratorInput, nowMs: number): ArbitratorEffect[] {
    const out = new Outbox();
    const peer = input.kind === "wake" ? undefined : this.connections.get(input.id);
    const name = input.kind === "wake" ? input.cluster : peer?.clusterName;
    const named = name === undefined ? undefined : this.clusters.get(name);
    const cluster = named?.verified && peer && peer.security !== "verified" ? undefined : named;
    if (input.kind !== "wake") out.add({ kind: "close", id: input.id });
    if (cluster === undefined) return this.finish(undefined, out);
    // The failed step may have removed members whose connections are still open.
    for (const { id, joined } of this.connections.values())
      if (joined?.cluster.name === name) out.add({ kind: "close", id });
    for (const member of cluster.members.values())
      cluster.remove(member, "refused", "was disconnected after an internal error here.", out);
    cluster.wake(nowMs, out);
    return this.finish(cluster, out);
  }

  private finish(cluster: Cluster | undefined, out: Outbox): ArbitratorEffect[] {
    for (const effect of out.effects)
      if (effect.kind === "close") this.connections.delete(effect.id);
    if (cluster) this.table.review(cluster, out);
    return out.effects;
  }

  /** Returns the cluster that the input was about. */
  private apply(input: ArbitratorInput, nowMs: number, out: Outbox): Cluster | undefined {
    if (input.kind === "wake") {
      const cluster = this.clusters.get(input.cluster);
      cluster?.wake(nowMs, out);
      return cluster;
    }
    const { id } = input;
    if (input.kind === "opened") {
      const fresh = { clusterName: undefined, security: "plaintext", joined: undefined } as const;
      this.connections.set(id, { id, address: input.address, ...fresh });
      return undefined;
    }
    const connection = this.connections.get(id);
    if (connection === undefined) return undefined;
    if (input.kind === "frame") this.onFrame(connection, input.frame, nowMs, out);
    else if (input.kind === "secured") this.onSecured(connection, input.commonName, nowMs, out);
    else if (input.kind === "closed") this.onClosed(connection, input.closeNotify, nowMs, out);
    else this.refuse(connection, input.cause, input.why, nowMs, out);
    return connection.joined?.cluster;
  }

  private onFrame(connection: Connection, frame: Frame, nowMs: number, out: Outbox): void {
    const { joined } = connection;
    // A castvote node proves that its corosync is alive by its echoes alone.
    if (joined && !joined.member.who.lease) joined.cluster.heard(joined.member, nowMs);
    const fault = frame.type === "bad" ? frame.error : this.dispatch(connection, frame, nowMs, out);
    if (fault) out.sendError(connection, fault, frame.seq);
  }

  private dispatch(
    connection: Connection,
    message: Message,
    nowMs: number,
    out: Outbox,
  ): Fault | undefined {
    if (message.type === "preinit") return this.onPreinit(connection, message, nowMs, out);
    if (message.type === "startTls") return this.onStartTls(connection, message, nowMs, out);
    const handler = REQUEST_HANDLERS[message.type];
    if (handler === undefined && message.type !== "init") return "unexpectedMessage";
    const { policy } = this;
    if (policy.tls === "required" && connection.security === "plaintext") return "tlsRequired";
    if (handler === undefined) {
      this.onInit(connection, message, nowMs, out);
      return undefined;
    }
    if (connection.joined === undefined) return "initRequired";
    const { member, cluster } = connection.joined;
    return handler({ message, member, cluster, policy, nowMs, out });
  }

  private onPreinit(
    connection: Connection,
    { seq, clusterName, instanceId }: Message,
    nowMs: number,
    out: Outbox,
  ): Fault | undefined {
    const named = connection.clusterName !== undefined;
    if (clusterName === undefined) return named ? "unexpectedMessage" : "optionMissing";
    if (clusterName === connection.clusterName) return "unexpectedMessage";
    const fault = named ? "changed within one connection" : faultOfName(clusterName);
    if (fault) {
      this.refuse(connection, "clusterName", `its cluster name ${fault}.`, nowMs, out);
      return undefined;
    }
    connection.clusterName = clusterName;
    const { tls, clientCertRequired } = this.policy;
    const own = instanceId === undefined ? undefined : this.instanceId;
    out.send(connection.id, {
      type: "preinitReply",
      seq,
      tls,
      clientCertRequired,
      instanceId: own,
    });
    return undefined;
  }

  private onStartTls(
    connection: Connection,
    { urgent = false }: Message,
    nowMs: number,
    out: Outbox,
  ): Fault | undefined {
    if (connection.clusterName === undefined) return "preinitRequired";
    if (this.policy.tls === "off") {
      const why = "it started TLS, which is off here (-s off).";
      this.refuse(connection, "tlsHandshake", why, nowMs, out);
    } else if (connection.joined || connection.security !== "plaintext") {
      this.refuse(connection, "unexpectedMessage", "it started TLS out of turn.", nowMs, out);
    } else {
      out.add({ kind: "startTls", id: connection.id, urgent });
    }
    return undefined;
  }

  private onSecured(
    connection: Connection,
    commonName: string | undefined,
    nowMs: number,
    out: Outbox,
  ): void {
    if (!this.policy.clientCertRequired) {
      connection.security = "encrypted";
    } else if (commonName && sameNameIgnoringCase(commonName, connection.clusterName ?? "")) {
      connection.security = "verified";
    } else {
      const why =
        `its certificate is for ${commonName ? `cluster "${commonName}"` : "no cluster"}. ` +
        "Issue one for the cluster_name in its corosync.conf, starting with qdevice-net-certutil -r.";
      this.refuse(connection, "certificate", why, nowMs, out);
    }
  }

  private onInit(connection: Connection, init: Message, nowMs: number, out: Outbox): void {
    const reject = (fault: Fault): void => {
      out.send(connection.id, initReply(init, fault, this.policy));
      out.noteRefusal(connection, fault, explainError(ERRORS[fault]));
    };
    const member = readInit(init, connection, this.policy, nowMs);
    if (typeof member === "string") return reject(member);
    if (connection.joined) return reject("duplicateNodeId");

    // A stock node exits on most errors, so a refusal that may pass just ends the connection.
    if (this.table.lacksRoomForHold(member)) {
      const why =
        "it has no certificate, and too many such nodes have left while they may hold a vote. " +
        "It can join once their holds run out. Use TLS, and -s req to keep strangers out.";
      return this.refuse(connection, "limit", why, nowMs, out);
    }
    const cluster = this.table.clusterFor(member, nowMs, out);
    if (cluster === undefined) {
      const why =
        "it has no certificate, and nodes of that cluster have shown theirs. " +
        "Set quorum.device.net.tls to on, on every node.";
      return this.refuse(connection, "plaintext", why, nowMs, out);
    }
    if (Math.max(cluster.members.size, cluster.holds.size) >= CLUSTER_NODES_MAX) {
      const why = `that cluster has reached the limit of ${CLUSTER_NODES_MAX} nodes.`;
      return this.refuse(connection, "limit", why, nowMs, out);
    }
    const conflict = conflictWith(cluster, member.who);
    if (conflict) return reject(conflict);

    const previous = cluster.members.get(member.who.nodeId);
    if (previous && replaces(member.who, previous)) {
      member.newcomer = previous.newcomer;
      cluster.remove(previous, "replaced", "moved to a new connection.", out);
    }
    connection.joined = { member, cluster };
    out.add({ kind: "admit", id: connection.id });
    out.send(connection.id, initReply(init, "none", this.policy));
    cluster.add(member, nowMs, out);
    cluster.settle(nowMs, out);
  }

  private onClosed(connection: Connection, closeNotify: boolean, nowMs: number, out: Outbox): void {
    if (connection.joined === undefined) return out.add({ kind: "close", id: connection.id });
    const { member, cluster } = connection.joined;
    const { lease, algorithm } = member.who;
    // Unless its algorithm keeps the vote, a stock node withdraws it before it ends TLS.
    if (closeNotify && !lease && !ALGORITHM_BY_NAME[algorithm].stockKeepsVote) {
      cluster.release(member, nowMs, out);
    } else {
      const how = "lost its connection. If it does not return, check its qdevice and the network.";
      cluster.remove(member, "closed", how, out);
    }
    cluster.settle(nowMs, out);
  }

  private refuse(
    connection: Connection,
    cause: RefusalCause,
    why: string,
    nowMs: number,
    out: Outbox,
  ): void {
    out.noteRefusal(connection, cause, why);
    if (connection.joined === undefined) return out.add({ kind: "close", id: connection.id });
    const { member, cluster } = connection.joined;
    cluster.remove(member, "refused", `was disconnected: ${why}`, out);
    cluster.settle(nowMs, out);
  }
}
