import type { Message } from "../../src/protocol/messages.js";
import type { Arbitrator } from "../../src/qnetd/core/arbitrator.js";
import type { ArbitratorInput } from "../../src/qnetd/core/input/record.js";
import type { Policy } from "../../src/qnetd/core/policy.js";
import { policyOf, QNETD_DEFAULTS } from "../../src/qnetd/settings.js";
import type { Arbitration } from "./arbitration.js";
import type { Endpoint, Segment } from "./network.js";
import type { NodeHost } from "./node-host.js";
import type { Setup } from "./setup.js";
import type { StockArbitrator } from "./stock/arbitrator.js";
import type { Process } from "./time.js";

interface Peer {
  readonly endpoint: Endpoint;
  readonly node: NodeHost;
  /** The far end of the node's own connection. In a group, others carry it on to `endpoint`. */
  readonly origin: Endpoint;
}

export function policyFor({ handover }: Setup): Policy {
  return policyOf({ ...QNETD_DEFAULTS, tls: "off", handover });
}

/** One run of an arbitrator, or one term. TLS is left out, but for how a connection ends. */
export class ArbitratorRun {
  private readonly setAlarm: (atMs: number) => void;
  private readonly peers = new Map<number, Peer>();

  constructor(
    private readonly host: Arbitration,
    private readonly process: Process,
    private readonly machine: Arbitrator | StockArbitrator,
    /** Asked at each step. */
    private readonly mayAnswer: () => boolean = () => true,
  ) {
    this.setAlarm = process.alarm(() => this.step({ kind: "wake", cluster: "sim" }));
  }

  accept(id: number, endpoint: Endpoint, node: NodeHost, origin = endpoint): void {
    const { process } = this;
    this.peers.set(id, { endpoint, node, origin });
    endpoint.onSegment = (segment) => process.run(() => this.onSegment(id, segment));
    process.run(() => this.step({ kind: "opened", id, address: `node${node.nodeId}` }));
  }

  /** Closes every connection, and tells the machine so if it lives on. */
  closeAll(silently = false): void {
    const peers = [...this.peers];
    this.peers.clear();
    for (const [id, { endpoint, node, origin }] of peers) {
      endpoint.close(silently ? undefined : "fin");
      if (!this.process.alive) continue;
      node.contact.received("fin", origin);
      this.step({ kind: "closed", id, closeNotify: false });
    }
  }

  private onSegment(id: number, segment: Segment): void {
    const peer = this.peers.get(id);
    peer?.node.contact.received(segment, peer.origin);
    if (typeof segment === "object") this.step({ kind: "frame", id, frame: segment });
    else this.step({ kind: "closed", id, closeNotify: segment === "closeNotify" });
  }

  private send(id: number, message: Message): void {
    this.host.onSend(message);
    const peer = this.peers.get(id);
    if (peer === undefined) return;
    const { contact, config, quorum } = peer.node;
    contact.sent(message, peer.origin);
    const partial = message.vote === "ack" && contact.grantedRingSize < config.nodes.length;
    if (partial) this.host.chosenRing ??= quorum.ring;
    peer.endpoint.send(message);
  }

  private step(input: ArbitratorInput): void {
    const mayAnswer = this.mayAnswer();
    if (!mayAnswer && this.peers.size > 0) this.closeAll();
    for (const effect of this.machine.step(input, this.process.nowMs)) {
      if (effect.kind === "send") {
        if (mayAnswer) this.send(effect.id, effect.message);
      } else if (effect.kind === "close") {
        const peer = this.peers.get(effect.id);
        peer?.node.contact.received("fin", peer.origin);
        peer?.endpoint.close("fin");
        this.peers.delete(effect.id);
      } else if (effect.kind === "wake") {
        this.setAlarm(effect.atMs);
      } else if (effect.kind === "event") {
        this.host.world.note("qnetd", effect.event.message);
      }
    }
  }
}
