import type { SecureContext } from "node:tls";
import type { DeviceConfig } from "../../corosync-conf/rules/device-config.js";
import type { EventStream } from "../../observe/event-stream.js";
import { Alarm } from "../../runtime/alarm.js";
import type { Corosync } from "../corosync/corosync.js";
import type { Device } from "../core/device.js";
import type { DeviceInput } from "../core/inputs.js";
import type { DeviceEffect } from "../core/effects.js";
import { CLOSED } from "../core/link/connection-errors.js";
import type { LinkFault } from "../core/link/fault.js";
import type { QdeviceEvent } from "../core/events.js";
import type { HeuristicsRunner } from "./heuristics-runner.js";
import { Connection, type ConnectionInput } from "./connection.js";
import type { Path } from "../core/paths/path.js";
import type { PathChooser } from "../core/paths/chooser.js";
import type { Peers } from "../core/paths/peers.js";
import { PathWatcher, type PathOrder } from "./path-watcher.js";
import type { QdeviceSettings } from "../settings.js";
import { TicketKeeper } from "./ticket-keeper.js";
import { fetchTicket, TICKET_VISIT_GAP_MS } from "./ticket-visit.js";

/** What outlives one attachment to corosync. */
export interface Surroundings {
  readonly settings: QdeviceSettings;
  readonly corosync: Corosync;
  readonly heuristics: HeuristicsRunner;
  readonly peerWatcher: { readonly peers: Peers };
  readonly events: EventStream<QdeviceEvent>;
  /** Undefined with TLS off. */
  readonly secureContext: SecureContext | undefined;
}

/** The shell around the node's state machine: it performs effects, and feeds their results back. */
export class Driver {
  private readonly alarm = new Alarm(() => this.step({ kind: "wake", silence: this.silence }));
  private paths: PathWatcher;
  /** The input in hand, and those that its effects have caused. */
  private readonly inputs: DeviceInput[] = [];
  private connection: Connection | undefined;
  private connectionClosed: Promise<void> | undefined;
  private dialled: Path | undefined;
  private readonly tickets = new TicketKeeper();
  private readonly ticketVisits = setInterval(
    () => void this.renewTicket(),
    TICKET_VISIT_GAP_MS,
  ).unref();

  constructor(
    readonly device: Device,
    private readonly around: Surroundings,
  ) {
    this.paths = this.watchPaths();
  }

  get pathChooser(): PathChooser {
    return this.paths.chooser;
  }

  rerunHeuristics(): void {
    this.step({ kind: "rerunHeuristics" });
  }

  changeOver(config: DeviceConfig): void {
    this.paths.stop();
    this.step({ kind: "changeover", config });
    this.paths = this.watchPaths();
  }

  step(input: DeviceInput): void {
    if (this.inputs.push(input) > 1) return;
    try {
      for (const next of this.inputs) this.stepOnce(next);
    } finally {
      this.inputs.length = 0;
    }
  }

  /** `withdrawn`: corosync is known to count the vote no longer. */
  async stop(withdrawn: boolean): Promise<void> {
    clearInterval(this.ticketVisits);
    this.paths.stop();
    this.step({ kind: "stop", withdrawn });
    await this.connectionClosed;
  }

  private watchPaths(): PathWatcher {
    const { settings, peerWatcher } = this.around;
    return new PathWatcher(this.device, settings, peerWatcher.peers, (order) => this.obey(order));
  }

  /** Only from an arbitrator that has given one before. */
  private async renewTicket(): Promise<void> {
    const { dialled, tickets, device } = this;
    if (!dialled || !tickets.ticket || !device.link.session?.tls) return;
    const { settings, secureContext } = this.around;
    const [{ address, source }, { config }] = [dialled, device];
    const ticket = await fetchTicket({
      address,
      port: source.port,
      config,
      settings,
      secureContext,
    });
    if (ticket) tickets.ticket = ticket;
  }

  private get silence(): LinkFault | undefined {
    if (this.device.link.phase !== "connecting") return undefined;
    return this.connection?.silence ?? this.pathChooser.obstacle;
  }

  private stepOnce(input: DeviceInput): void {
    const effects = this.device.step(input, performance.now());
    for (const effect of effects) this.perform(effect);
    this.alarm.set(this.device.wakeAtMs);
    // Polls and messages leave before anything is logged or counted.
    for (const effect of effects)
      if (effect.kind === "event") this.around.events.publish(effect.event);
  }

  private obey(order: PathOrder): void {
    const { settings, events } = this.around;
    switch (order.kind) {
      case "dial": {
        const { path } = order;
        this.dialled = path;
        this.connection = new Connection(path.address, path.source.port, settings, (input) =>
          this.onConnection(input, path),
        );
        return;
      }
      case "abort":
        return this.step({ kind: "closed", fault: order.fault });
      case "spare":
        return this.step(order);
      case "event":
        return events.publish(order.event);
    }
  }

  private onConnection(input: ConnectionInput, path: Path): void {
    const { link } = this.device;
    const { phase } = link;
    if (phase === "preinit" && input.kind === "frame" && input.frame.type === "preinitReply") {
      // Before init is sent, so that a second arbitrator never counts this node.
      this.paths.step({ kind: "greeted", id: input.frame.instanceId });
      if (this.connection === undefined) return;
    }
    this.step(input.kind === "connected" ? { ...input, via: path.endpoint } : input);
    if (phase === "init" && link.session) this.paths.step({ kind: "joined" });
  }

  private perform(effect: DeviceEffect): void {
    const { corosync, heuristics } = this.around;
    switch (effect.kind) {
      case "connect":
        return this.paths.step({ kind: "want" });
      case "send":
        return this.connection?.send(effect.message);
      case "startTls":
        return this.connection?.startTls(this.around.secureContext, this.tickets);
      case "close":
        this.connectionClosed = this.connection?.close();
        this.connection = undefined;
        return this.paths.step({ kind: "ended", fault: this.device.link.outage?.latest ?? CLOSED });
      case "probe":
        void corosync.probe().then((answered) => this.step({ kind: "probed", answered }));
        return;
      case "poll":
        void corosync
          .poll(effect.castVote, effect.ringId)
          .then((result) => this.step({ kind: "polled", result }));
        return;
      case "runHeuristics":
        void heuristics
          .run(effect.commands, effect.timeoutMs)
          .then(
            (outcome) => outcome && this.step({ kind: "heuristics", runId: effect.runId, outcome }),
          );
        return;
      case "cancelHeuristics":
        return heuristics.cancel();
      case "event":
        return;
    }
  }
}
