import type { Message } from "../../src/protocol/messages.js";
import type { Timeline } from "./time.js";

/** `closeNotify` is a TLS peer's orderly end; `fin` is any other. */
export type Segment = Message | "syn" | "synAck" | "fin" | "closeNotify";

export const USUAL_DELAY_MS = 0.2;
/** Several round trips at up to this delay fit into the second that rule 2 allows. */
const SLOW_MS = 50;

/** One direction between a node and the arbitrator. Like TCP, it delays but never loses or reorders. */
export class Lane {
  delayMs = USUAL_DELAY_MS;
  private held: (() => void)[] | undefined;
  private lastArrivalMs = -Infinity;

  constructor(private readonly timeline: Timeline) {}

  get isCut(): boolean {
    return this.held !== undefined;
  }

  /** It stays slow until what was sent while it was slow has arrived. */
  get isSlow(): boolean {
    return this.delayMs > SLOW_MS || this.lastArrivalMs > this.timeline.nowMs + USUAL_DELAY_MS;
  }

  carry(deliver: () => void): void {
    if (this.held) return void this.held.push(deliver);
    this.lastArrivalMs = Math.max(this.lastArrivalMs, this.timeline.nowMs + this.delayMs);
    this.timeline.at(this.lastArrivalMs, deliver);
  }

  cut(): void {
    this.held ??= [];
  }

  restore(): void {
    const held = this.held ?? [];
    this.held = undefined;
    for (const deliver of held) this.carry(deliver);
  }
}

/** One end of a connection. */
export class Endpoint {
  peer!: Endpoint;
  private open = true;

  constructor(
    private readonly lane: Lane,
    public onSegment: (segment: Segment) => void,
  ) {}

  get isOpen(): boolean {
    return this.open;
  }

  static connect(a: Endpoint, b: Endpoint): void {
    a.peer = b;
    b.peer = a;
  }

  send(segment: Segment): void {
    if (this.open) this.lane.carry(() => this.peer.receive(segment));
  }

  /** With no `last` segment, the peer finds out only when it next sends. */
  close(last?: "fin" | "closeNotify"): void {
    if (last) this.send(last);
    this.open = false;
  }

  /** Tears the connection down under its owner, as `ss -K` does. */
  reset(tellPeer: boolean): void {
    if (!this.open) return;
    this.close(tellPeer ? "fin" : undefined);
    this.onSegment("fin");
  }

  private receive(segment: Segment): void {
    if (this.open) this.onSegment(segment);
    else if (segment !== "fin") this.lane.carry(() => this.peer.receive("fin"));
  }
}
