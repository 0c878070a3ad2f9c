import { randomBytes } from "node:crypto";
import type { Server, Socket } from "node:net";
import type { SecureContext } from "node:tls";
import type { EventStream } from "../../observe/event-stream.js";
import type { Log } from "../../observe/log/log.js";
import type { GroupOptions } from "../../protocol/messages.js";
import { Alarm } from "../../runtime/alarm.js";
import { errorMessage, systemErrorText } from "../../pure/errors.js";
import { Arbitrator, isVerified } from "../core/arbitrator.js";
import type { ArbitratorInput } from "../core/input/record.js";
import { Capacity, readDescriptorsMax } from "./limits/capacity.js";
import { Connection, type ConnectionInput, type ConnectionOwner } from "./connection.js";
import { EchoBatching } from "./echo-batching.js";
import type { QnetdEvent } from "../core/events.js";
import { TlsHandshakeQueue } from "./limits/tls-handshake-queue.js";
import { REVOKED } from "../core/input/greeting.js";
import type { ArbitratorEffect, ConnectionId } from "../core/outbox.js";
import type { Register } from "../core/register/register.js";
import type { Errands } from "../desk/errands.js";
import { originOf, type Origin } from "./origin.js";
import { Visit, type VisitOwner } from "./visit.js";
import { PeerLog, type Source } from "./limits/peer-log.js";
import { policyOf, type QnetdSettings } from "../settings.js";
import { FairScheduler } from "./limits/fair-scheduler.js";

/** Fewer nodes never have their echoes batched, however fast they send them. */
const FLEET_NODES_MIN = 1000;

/** The shell around the arbitrator's state machine: its sockets, timers and clock. */
export class ArbitratorServer implements ConnectionOwner, VisitOwner {
  /** In a group, each term has a new one. */
  arbitrator: Arbitrator;
  /** A group's owner answers nothing from then on. */
  answersUntilMs = Infinity;
  readonly scheduler = new FairScheduler();
  readonly tlsHandshakes = new TlsHandshakeQueue();
  private readonly connections = new Map<ConnectionId, Connection>();
  /** Those of the connections that the state machine has handed to the desk. */
  private readonly visits = new Map<ConnectionId, Visit>();
  private readonly alarms = new Map<string, Alarm>();
  private readonly batching = new EchoBatching();
  private readonly capacity: Capacity;
  private readonly peerLog: PeerLog;
  private lastId = 0;
  private closed = false;

  /**
   * `listener` must be listening already: owning the port shows that the last run has ended.
   * A member of a group gives none, and calls `accept` itself.
   */
  constructor(
    private readonly listener: Server | undefined,
    private readonly settings: QnetdSettings,
    /** Undefined with TLS off. Connections that are already up keep the context they began with. */
    public secureContext: SecureContext | undefined,
    /** Gets every event. The log gets only so many per peer. */
    private readonly events: EventStream<QnetdEvent>,
    log: Log,
    readonly errands?: Errands,
  ) {
    const instanceId = randomBytes(8).readBigUInt64BE();
    this.arbitrator = new Arbitrator(policyOf(settings), performance.now(), instanceId);
    this.capacity = new Capacity(settings.clientsMax, readDescriptorsMax());
    this.peerLog = new PeerLog(log);
    listener?.on("connection", (socket) => this.accept(socket, originOf(socket)));
    listener?.on("error", (error) => this.logListenerFault(error));
  }

  get frameBytesMax(): number {
    return this.settings.clientReceiveBytesMax;
  }

  close(): void {
    this.closed = true;
    this.forgetAll();
    this.listener?.close();
    this.peerLog.endWindow();
  }

  /** Starts afresh, as after a restart. Whoever answered before must have stopped. */
  restart(instanceId: bigint, group: () => GroupOptions): void {
    const { policy, register } = this.arbitrator;
    this.forgetAll();
    this.arbitrator = new Arbitrator(policy, performance.now(), instanceId, group);
    this.arbitrator.register = register;
  }

  /** Drops every node like a lost one, so that the holds run on. The log gets no line for each. */
  hangUp(): void {
    const connections = [...this.connections.values()];
    for (const connection of connections) this.drop(connection);
    for (const { id, source } of connections)
      this.step({ kind: "closed", id, closeNotify: false }, performance.now(), source);
  }

  logListenerFault(error: unknown): void {
    const message = `Can't accept a connection: ${systemErrorText(error)}.`;
    const source = { name: "the listening socket", verified: true };
    this.peerLog.write({ type: "refused", cause: "limit", level: "warn", message }, source);
  }

  report(input: ConnectionInput): void {
    const connection = this.connections.get(input.id);
    const visit = this.visits.get(input.id);
    const nowMs = performance.now();
    if (!isEcho(input)) this.batching.interrupted(nowMs);
    else if (this.connections.size >= FLEET_NODES_MIN) this.batching.echoed(nowMs);
    if (visit) visit.take(input);
    else if (connection) this.step(input, nowMs, connection.source);
  }

  /** Whoever it shuts out is dropped like a lost node, so their holds run on. */
  enforce(register: Register): void {
    this.arbitrator.register = register;
    for (const id of this.arbitrator.revokedConnections())
      this.report({ kind: "refuse", id, ...REVOKED });
  }

  drop(connection: Connection): void {
    this.connections.delete(connection.id);
    this.visits.delete(connection.id);
    this.capacity.remove(connection.id);
    connection.close();
  }

  progressed({ id, host }: Connection, bytesRead: number): void {
    if (!this.connections.has(id)) return;
    this.capacity.touch(id, host, bytesRead);
    const surplus = this.capacity.surplus(this.connections.size);
    if (surplus) this.report({ kind: "refuse", cause: "limit", ...surplus });
  }

  failed({ id, source }: Connection, error: unknown): void {
    this.logFault(error, source);
    this.report({ kind: "refuse", id, cause: "internal", why: "an internal error occurred here." });
  }

  accept(socket: Socket, { host, port, isLocal }: Origin): void {
    const connection = new Connection(++this.lastId, socket, host, this);
    const { id } = connection;
    this.connections.set(id, connection);
    this.tlsHandshakes.accepted();
    this.report({ kind: "opened", id, address: `${host}:${port}`, isLocal });
    this.progressed(connection, 0);
  }

  private get isPastDeadline(): boolean {
    return this.answersUntilMs !== Infinity && performance.now() >= this.answersUntilMs;
  }

  private forgetAll(): void {
    for (const alarm of this.alarms.values()) alarm.set(Infinity);
    this.alarms.clear();
    for (const connection of this.connections.values()) this.drop(connection);
  }

  private step(input: ArbitratorInput, nowMs: number, source: Source): void {
    if (this.closed) return;
    const effects = this.effectsOf(input, nowMs, source);
    // The process may have been frozen, so no timer can be trusted to have stopped it.
    const isLate = this.isPastDeadline;
    let broken: Map<Connection, unknown> | undefined;
    for (const effect of effects) {
      if (effect.kind === "event") continue;
      if (effect.kind === "wake") {
        this.setAlarm(effect.cluster, effect.atMs, source);
        continue;
      }
      const connection = this.connections.get(effect.id);
      try {
        if (connection && !isLate) this.perform(effect, connection);
      } catch (error) {
        if (connection) (broken ??= new Map()).set(connection, error);
      }
    }
    // Votes leave before anything is logged or counted.
    for (const effect of effects)
      if (effect.kind === "send") this.connections.get(effect.id)?.flush();
    for (const effect of effects)
      if (effect.kind === "event") this.publish(effect.event, source, !isLate);
    if (isLate) return this.hangUp();
    // Dropping a connection is a step of its own, which must not overtake this one.
    for (const [connection, error] of broken ?? []) this.failed(connection, error);
    for (const effect of effects) if (effect.kind === "send") this.dropIfNotReading(effect.id);
  }

  private effectsOf(input: ArbitratorInput, nowMs: number, source: Source): ArbitratorEffect[] {
    try {
      return this.arbitrator.step(input, nowMs);
    } catch (error) {
      this.logFault(error, source);
      return this.arbitrator.recover(input, nowMs);
    }
  }

  private perform(
    effect: Extract<ArbitratorEffect, { id: ConnectionId }>,
    connection: Connection,
  ): void {
    switch (effect.kind) {
      case "send":
        return connection.send(effect.message);
      case "admit":
        this.capacity.remove(effect.id);
        return connection.admit(partyOf(effect.cluster), effect.verified);
      case "startTls":
        return (
          this.secureContext &&
          connection.startTls(
            this.secureContext,
            this.settings.clientCertRequired ? "required" : "none",
            effect.urgent,
          )
        );
      case "toDesk": {
        const visit = new Visit(connection, effect.peer, this);
        this.visits.set(effect.id, visit);
        return visit.greet(effect.seq);
      }
      case "close":
        return this.drop(connection);
    }
  }

  private dropIfNotReading(id: ConnectionId): void {
    const bytesMax = this.settings.clientSendBuffersMax * this.settings.clientSendBytesMax;
    if ((this.connections.get(id)?.queuedBytes ?? 0) <= bytesMax) return;
    const why =
      `it does not read its replies, which fill the ${bytesMax} bytes allowed by ` +
      "max_client_send_buffers and max_client_send_size. Check its qdevice and the network.";
    this.report({ kind: "refuse", id, cause: "limit", why });
  }

  publish(event: QnetdEvent, source: Source, isLogged: boolean = true): void {
    try {
      const verified = "cluster" in event && isVerified(event, this.arbitrator);
      if (isLogged)
        this.peerLog.write(event, verified ? { name: partyOf(event.cluster), verified } : source);
      this.events.publish(event);
    } catch (error) {
      this.logFault(error, source);
    }
  }

  logFault(error: unknown, source: Source): void {
    const trace = (error instanceof Error && error.stack) || errorMessage(error);
    const message = `Internal error while serving ${source.name}; please report it: ${trace}`;
    this.peerLog.write({ type: "fault", level: "error", message }, source);
  }

  private setAlarm(cluster: string, atMs: number, source: Source): void {
    const alarm = this.alarms.get(cluster) ?? this.newAlarm(cluster, source);
    alarm.set(atMs);
    if (atMs === Infinity) this.alarms.delete(cluster);
    else this.alarms.set(cluster, alarm);
  }

  /** It queues behind the cluster's waiting input, so that no node is blamed for our own delay. */
  private newAlarm(cluster: string, source: Source): Alarm {
    return new Alarm((nowMs) =>
      this.scheduler.run(partyOf(cluster), () => {
        this.step({ kind: "wake", cluster }, nowMs, source);
        return false;
      }),
    );
  }
}

function isEcho(input: ConnectionInput): boolean {
  const type = input.kind === "frame" ? input.frame.type : undefined;
  return type === "leaseEcho" || type === "echoRequest";
}

/** A cluster's name in the scheduler and in the log's allowance. */
function partyOf(clusterName: string): string {
  return `cluster "${clusterName}"`;
}
