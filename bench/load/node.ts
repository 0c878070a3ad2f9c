import { defaultRingTiming } from "../../src/pure/ring-timing.js";
import { connect, type Socket } from "node:net";
import { connect as connectTls, type SecureContext } from "node:tls";
import { STOCK_CAPABILITIES } from "../../src/protocol/capabilities.js";
import { encode } from "../../src/protocol/codec.js";
import { FrameReader } from "../../src/protocol/frames.js";
import type { Message } from "../../src/protocol/messages.js";
import { sameRing } from "../../src/protocol/values.js";
import type { DeviceConfig } from "../../src/corosync-conf/rules/device-config.js";
import { Device } from "../../src/qdevice/core/device.js";
import type { DeviceInput } from "../../src/qdevice/core/inputs.js";
import type { DeviceEffect } from "../../src/qdevice/core/effects.js";
import { CLOSED } from "../../src/qdevice/core/link/connection-errors.js";
import { QDEVICE_DEFAULTS } from "../../src/qdevice/settings.js";
import { TicketKeeper } from "../../src/qdevice/shell/ticket-keeper.js";
import { Alarm } from "../../src/runtime/alarm.js";
import type { Pacer } from "./pacer.js";

export interface Site {
  readonly config: DeviceConfig;
  readonly ports: readonly number[];
  readonly leases: boolean;
  readonly localAddress: string;
  readonly secureContext: SecureContext;
  readonly pacer: Pacer;
}

/** A stock node says none of what castvote adds to the protocol. */
function asStock(message: Message): Message {
  const unsaid = { instanceId: undefined, leaseMs: undefined, keepsVote: undefined };
  if (message.type === "init") return { ...message, ...unsaid, ...STOCK_CAPABILITIES };
  return message.type === "preinit" ? { ...message, ...unsaid } : message;
}

/** The shipped node machine on a real socket, beside a corosync that answers at once. */
export class LoadNode {
  hasVote = false;
  /** False while the node is on the losing side of a split. */
  dueVote = true;
  lostVote = false;
  connectionsLost = 0;
  lastSentMs = 0;
  /** Of the one that greeted it last. */
  arbitratorId: bigint | undefined;
  /** Called when the arbitrator's ACK for the current ring comes off the wire. */
  onAck: (() => void) | undefined;
  onListReply: (() => void) | undefined;
  private readonly device: Device;
  private readonly inputs: DeviceInput[] = [];
  private readonly alarm = new Alarm(() => this.site.pacer.run(() => this.wake()));
  private attempts = 0;
  private alarmAtMs = Infinity;
  private socket: Socket | undefined;
  private readonly tickets = new TicketKeeper();

  constructor(
    nodeId: number,
    private readonly site: Site,
  ) {
    const identity = { nodeId, instanceId: BigInt(Math.floor(Math.random() * 2 ** 48)) };
    const options = {
      identity,
      config: site.config,
      limits: QDEVICE_DEFAULTS,
      random: Math.random,
    };
    this.device = new Device(
      { ...options, ringTiming: defaultRingTiming(2), expectedVotes: 3 },
      performance.now(),
    );
  }

  get served(): boolean {
    return this.hasVote && this.device.link.session !== undefined;
  }

  enterRing(members: readonly number[], seq: bigint): void {
    this.hasVote = false;
    this.step({ kind: "ring", ringId: { nodeId: Math.min(...members), seq }, members });
  }

  leave(): void {
    this.step({ kind: "stop", withdrawn: true });
  }

  private wake(): void {
    this.alarmAtMs = Infinity;
    this.step({ kind: "wake" });
  }

  private step(input: DeviceInput): void {
    if (this.inputs.push(input) > 1) return;
    const outgoing: Buffer[] = [];
    for (const next of this.inputs) {
      for (const effect of this.device.step(next, performance.now()))
        this.perform(effect, outgoing);
    }
    this.inputs.length = 0;
    this.flush(outgoing);
    if (this.device.wakeAtMs < this.alarmAtMs)
      this.alarm.set((this.alarmAtMs = this.device.wakeAtMs));
  }

  private flush(outgoing: Buffer[]): void {
    if (outgoing.length === 0) return;
    this.lastSentMs = performance.now();
    this.socket?.write(Buffer.concat(outgoing.splice(0)));
  }

  private perform(effect: DeviceEffect, outgoing: Buffer[]): void {
    const { config, ports, leases, localAddress, secureContext } = this.site;
    switch (effect.kind) {
      case "connect": {
        const port = ports[this.attempts++ % ports.length] ?? config.port;
        return this.use(connect({ host: config.host, port, localAddress, noDelay: true }));
      }
      case "send":
        return void outgoing.push(encode(leases ? effect.message : asStock(effect.message)));
      case "startTls": {
        this.flush(outgoing);
        const socket = this.socket?.removeAllListeners("data");
        const session = this.tickets.ticketFor(secureContext)?.session;
        // Checking the server would only spend the generator's time.
        const secured = connectTls({ socket, secureContext, session, rejectUnauthorized: false });
        if (leases)
          secured.once("secureConnect", () => this.tickets.collect(secured, secureContext, []));
        return this.use(secured);
      }
      case "close":
        this.flush(outgoing);
        this.socket?.destroySoon();
        this.socket = undefined;
        return;
      case "probe":
        this.step({ kind: "count", spare: this.device.ring?.members.length === 2 });
        return this.step({ kind: "probed", answered: true });
      case "poll":
        this.lostVote ||= this.hasVote && this.dueVote && !effect.castVote;
        this.hasVote = effect.castVote;
        return this.step({ kind: "polled", result: "accepted" });
      case "event":
        if (effect.event.type === "link" && effect.event.message.startsWith("Lost"))
          this.connectionsLost++;
        return;
      default:
        return;
    }
  }

  private use(socket: Socket): void {
    const reader = new FrameReader(QDEVICE_DEFAULTS.initialReceiveBytesMax);
    const report = (input: DeviceInput): void => void (socket === this.socket && this.step(input));
    const encrypted = "encrypted" in socket;
    this.socket = socket;
    if (encrypted) socket.once("secureConnect", () => report({ kind: "secured" }));
    else socket.once("connect", () => report({ kind: "connected" }));
    socket.on("error", () => undefined);
    socket.on("close", () => report({ kind: "closed", fault: CLOSED }));
    socket.on("data", (chunk: Buffer) => {
      reader.push(chunk);
      for (let frame = reader.next(); frame; frame = reader.next()) {
        const ack = frame.type === "voteInfo" && frame.vote === "ack" ? frame : undefined;
        if (sameRing(ack?.ringId, this.device.ring?.ringId)) this.onAck?.();
        if (frame.type === "preinitReply") this.arbitratorId = frame.instanceId;
        if (frame.type === "nodeListReply") this.onListReply?.();
        report({ kind: "frame", frame });
      }
    });
  }
}
