import type { Message } from "../../src/protocol/messages.js";
import type { MemoryRing } from "../../src/qdevice/corosync/memory-node.js";
import { Arbitrator } from "../../src/qnetd/core/arbitrator.js";
import type { ArbitratorInput } from "../../src/qnetd/core/input/record.js";
import { policyOf, QNETD_DEFAULTS } from "../../src/qnetd/settings.js";
import type { Endpoint, Segment } from "./network.js";
import type { NodeHost } from "./node-host.js";
import { StockArbitrator } from "./stock/arbitrator.js";
import { Process } from "./time.js";
import type { World } from "./world.js";

/** Runs the shipped arbitrator, or the model of stock's. TLS is left out, but for how a connection ends. */
export class ArbitratorHost {
  process!: Process;
  /** Sees every message that the arbitrator sends. */
  onSend: (message: Message) => void = () => undefined;
  startedMs = 0;
  /** The first ring that lacked a configured node, of those that this run gave the vote to. */
  chosenRing: MemoryRing | undefined;
  private machine!: Arbitrator | StockArbitrator;
  private setAlarm!: (atMs: number) => void;
  private readonly endpoints = new Map<number, { endpoint: Endpoint; node: NodeHost }>();
  private lastId = 0;

  constructor(
    private readonly world: World,
    private readonly clockRate: number,
  ) {}

  start(): void {
    const { timeline, setup, nodes } = this.world;
    const policy = policyOf({ ...QNETD_DEFAULTS, tls: "off", handover: setup.handover });
    this.startedMs = timeline.nowMs;
    this.process = new Process(timeline, this.clockRate);
    this.chosenRing = undefined;
    for (const { contact } of nodes) contact.arbitratorStarted();
    this.machine =
      setup.arbitrator === "stock"
        ? new StockArbitrator(setup.algorithm)
        : new Arbitrator(policy, this.process.nowMs, BigInt(this.lastId));
    this.setAlarm = this.process.alarm(() => this.step({ kind: "wake", cluster: "sim" }));
  }

  /** Whether it is down, or has not yet waited out the votes of its last run. */
  isNew({ timeoutMs }: { timeoutMs: number }): boolean {
    return !this.process.alive || this.world.timeline.nowMs - this.startedMs < 2 * timeoutMs;
  }

  /** `silently` is a loss of power, in which no connection is closed. */
  kill(silently: boolean): void {
    this.process.alive = false;
    for (const { endpoint } of this.endpoints.values())
      endpoint.close(silently ? undefined : "fin");
    this.endpoints.clear();
  }

  accept(endpoint: Endpoint, node: NodeHost): void {
    const { process } = this;
    if (!process.alive) return endpoint.close("fin");
    const id = ++this.lastId;
    this.endpoints.set(id, { endpoint, node });
    endpoint.onSegment = (segment) => process.run(() => this.onSegment(id, segment));
    endpoint.send("synAck");
    process.run(() => this.step({ kind: "opened", id, address: `node${node.nodeId}` }));
  }

  private onSegment(id: number, segment: Segment): void {
    const peer = this.endpoints.get(id);
    peer?.node.contact.received(segment, peer.endpoint);
    if (typeof segment === "object") this.step({ kind: "frame", id, frame: segment });
    else this.step({ kind: "closed", id, closeNotify: segment === "closeNotify" });
  }

  private send(id: number, message: Message): void {
    this.onSend(message);
    const peer = this.endpoints.get(id);
    if (peer === undefined) return;
    const { contact, config, quorum } = peer.node;
    contact.sent(message, peer.endpoint);
    const partial = message.vote === "ack" && contact.grantedRingSize < config.nodes.length;
    if (partial) this.chosenRing ??= quorum.ring;
    peer.endpoint.send(message);
  }

  private step(input: ArbitratorInput): void {
    for (const effect of this.machine.step(input, this.process.nowMs)) {
      if (effect.kind === "send") {
        this.send(effect.id, effect.message);
      } else if (effect.kind === "close") {
        const peer = this.endpoints.get(effect.id);
        peer?.node.contact.received("fin", peer.endpoint);
        peer?.endpoint.close("fin");
        this.endpoints.delete(effect.id);
      } else if (effect.kind === "wake") {
        this.setAlarm(effect.atMs);
      } else if (effect.kind === "event") {
        this.world.note("qnetd", effect.event.message);
      }
    }
  }
}
