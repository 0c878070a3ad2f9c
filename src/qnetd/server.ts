import { randomBytes } from "node:crypto";
import type { Server, Socket } from "node:net";
import type { SecureContext } from "node:tls";
import type { EventStream } from "../observe/event-stream.js";
import { Alarm } from "../runtime/alarm.js";
import { Arbitrator, type ArbitratorInput } from "./arbitrator.js";
import { Connection } from "./connection.js";
import type { QnetdEvent } from "./events.js";
import type { ArbitratorEffect, ConnectionId } from "./outbox.js";
import type { Policy } from "./policy.js";
import type { QnetdSettings } from "./settings.js";

export function policyOf(settings: QnetdSettings): Policy {
  return {
    tls: settings.tls,
    clientCertRequired: settings.clientCertRequired,
    requestBytesMax: settings.clientReceiveBytesMax,
    replyBytesMax: settings.clientSendBytesMax,
    heartbeatMinMs: settings.heartbeatMsMin,
    heartbeatMaxMs: settings.heartbeatMsMax,
    silentHeartbeatsMax: settings.dpdEnabled ? settings.dpdIntervalCoefficient : Infinity,
    keepActive: settings.keepActivePartitionTieBreaker,
    handover: settings.handover,
  };
}

/** The shell around the arbitrator's state machine: its sockets, timers and clock. */
export class ArbitratorServer {
  readonly arbitrator: Arbitrator;
  private readonly connections = new Map<ConnectionId, Connection>();
  private readonly alarms = new Map<string, Alarm>();
  private lastId = 0;
  private closed = false;

  /** `listener` must be listening already: owning the port shows that the last run has ended. */
  constructor(
    private readonly listener: Server,
    private readonly settings: QnetdSettings,
    /** Undefined with TLS off. Connections that are already up keep the context they began with. */
    public secureContext: SecureContext | undefined,
    private readonly events: EventStream<QnetdEvent>,
  ) {
    const instanceId = randomBytes(8).readBigUInt64BE();
    this.arbitrator = new Arbitrator(policyOf(settings), performance.now(), instanceId);
    listener.on("connection", (socket) => this.accept(socket));
  }

  close(): void {
    this.closed = true;
    for (const alarm of this.alarms.values()) alarm.set(Infinity);
    for (const connection of this.connections.values()) connection.close();
    this.listener.close();
  }

  private accept(socket: Socket): void {
    const id = ++this.lastId;
    const { clientsMax, clientReceiveBytesMax } = this.settings;
    const report = (input: ArbitratorInput): void => this.step(input, performance.now());
    this.connections.set(id, new Connection(id, socket, clientReceiveBytesMax, report));
    report({ kind: "opened", id, address: `${socket.remoteAddress}:${socket.remotePort}` });
    if (clientsMax !== 0 && this.connections.size > clientsMax) {
      const why = `the maximum of ${clientsMax} clients is reached. Raise -m.`;
      report({ kind: "refuse", id, cause: "limit", why });
    }
  }

  private step(input: ArbitratorInput, nowMs: number): void {
    if (this.closed) return;
    const effects = this.arbitrator.step(input, nowMs);
    for (const effect of effects) this.perform(effect);
    // Votes leave before anything is logged or counted.
    for (const effect of effects)
      if (effect.kind === "send") this.connections.get(effect.id)?.flush();
    for (const effect of effects) if (effect.kind === "event") this.events.publish(effect.event);
  }

  private perform(effect: ArbitratorEffect): void {
    if (effect.kind === "event") return;
    if (effect.kind === "wake") return this.setAlarm(effect.cluster, effect.atMs);
    const connection = this.connections.get(effect.id);
    switch (effect.kind) {
      case "send":
        return connection?.send(effect.message);
      case "admit":
        return connection?.admit();
      case "startTls":
        return (
          this.secureContext &&
          connection?.startTls(this.secureContext, this.settings.clientCertRequired)
        );
      case "close":
        this.connections.delete(effect.id);
        return connection?.close();
    }
  }

  private setAlarm(cluster: string, atMs: number): void {
    const alarm =
      this.alarms.get(cluster) ?? new Alarm((nowMs) => this.step({ kind: "wake", cluster }, nowMs));
    alarm.set(atMs);
    if (atMs === Infinity) this.alarms.delete(cluster);
    else this.alarms.set(cluster, alarm);
  }
}
