import { connect, type Socket } from "node:net";
import { encode } from "../../protocol/codec.js";
import { ERRORS } from "../../protocol/messages.js";
import { Alarm } from "../../runtime/alarm.js";
import { TTL_MS } from "../core/group/election.js";
import { refusalEvent } from "../core/outbox.js";
import type { Refusal } from "../core/refusals.js";
import { Capacity, readDescriptorsMax } from "../shell/limits/capacity.js";
import { JOIN_MS_MAX } from "../shell/limits/join-deadline.js";
import type { ArbitratorServer } from "../shell/server.js";
import { Arrival } from "./arrival.js";
import type { OwnerLink } from "./links.js";
import type { MemberPort } from "./member-port.js";
import { Relays } from "./relays.js";

/** Outlasts a takeover, and ends before a node's `connect_timeout`, so that the node hears why. */
const HOLD_MS_MAX = 7500;
/** Its link was silent for as long again before that, so by then the owner is past its deadline. */
const UNLINKED_MS_MAX = TTL_MS / 2;
const GREETING_MS_MAX = 10_000;
const SWEEP_MS = 250;

const FORGED: Refusal = {
  cause: "certificate",
  why:
    "it passes a node on, without a valid signature of a member. That can happen once when a link " +
    "between members breaks. If it goes on, check what is connecting to this port.",
};

/** Who answers nodes: this member, or another. */
export type Route = { readonly term: string; readonly link?: undefined } | OwnerLink;

export interface Outlook {
  /** It reaches neither etcd nor any member, so a node had better try elsewhere. */
  readonly isIsolated: boolean;
  whyNoOwner(): string;
}

/** Takes every connection to a member's port, and sends it where it belongs. */
export class Door {
  readonly relays = new Relays();
  /** Those that have not said who they are, or have yet to prove it. Oldest first. */
  private readonly unsorted = new Set<Arrival>();
  /** Nodes that wait for an owner, or for its first answer. */
  private readonly waiting = new Set<Arrival>();
  private readonly byId = new Map<number, Arrival>();
  private readonly capacity = new Capacity(0, readDescriptorsMax());
  private readonly sweeper = new Alarm((nowMs) => this.sweep(nowMs));
  private route: Route | undefined;
  private lastTerm: string | undefined;
  private routeLostMs = performance.now();
  private lastId = 0;
  private closed = false;

  constructor(
    private readonly server: ArbitratorServer,
    private readonly members: MemberPort,
    private readonly outlook: Outlook,
  ) {
    this.sweeper.set(performance.now() + SWEEP_MS);
  }

  get heldCount(): number {
    return this.route ? 0 : this.waiting.size;
  }

  /**
   * Whether nodes are being held for a takeover. A load balancer that dropped every member during
   * one would turn lone survivors away just when they must get back.
   */
  get awaitsTakeover(): boolean {
    return this.route === undefined && this.lastTerm !== undefined && this.mayHold;
  }

  accept(socket: Socket): void {
    const gone = (): void => this.drop(arrival);
    const arrival = new Arrival(++this.lastId, socket, this.onBytes, gone);
    this.byId.set(arrival.id, arrival);
    this.unsorted.add(arrival);
    this.server.tlsHandshakes.accepted();
    this.capacity.touch(arrival.id, arrival.origin.host, 0);
    // A connection that is passed on takes two descriptors.
    const passing = 2 * (this.relays.size + this.byId.size);
    const surplus = this.capacity.surplus(passing + this.server.arbitrator.connectionCount);
    // The server knows which of its own connections have not joined, and drops one of those first.
    const isForServer = surplus?.id === arrival.id && this.route && !this.route.link;
    const evicted = surplus && !isForServer && this.byId.get(surplus.id);
    if (evicted) this.refuse(evicted, { cause: "limit", why: surplus.why });
  }

  reroute(route: Route | undefined): void {
    const before = this.route;
    this.route = route;
    if (route?.term === before?.term) return;
    if (route === undefined) this.routeLostMs = performance.now();
    else if (route.term !== this.lastTerm) this.relays.closeAll();
    this.lastTerm = route?.term ?? this.lastTerm;
    // A lone survivor has dialled again and again, so it would be last, behind a whole fleet.
    const rank = ({ preinit }: Arrival): number => (preinit?.urgent ? 0 : 1);
    for (const arrival of [...this.waiting].sort((a, b) => rank(a) - rank(b))) {
      arrival.dropUpstream();
      this.sendOn(arrival);
    }
  }

  close(): void {
    this.closed = true;
    this.sweeper.set(Infinity);
    for (const arrival of this.byId.values()) this.drop(arrival);
    this.relays.closeAll();
  }

  private get mayHold(): boolean {
    return performance.now() - this.routeLostMs < HOLD_MS_MAX && !this.outlook.isIsolated;
  }

  private readonly onBytes = (arrival: Arrival): void => {
    if (this.unsorted.has(arrival) && !arrival.preinit?.forGroup)
      this.guarded(arrival, () => this.sort(arrival));
  };

  /** A fault of ours ends this connection, never the process. */
  private guarded(arrival: Arrival, action: () => void): void {
    try {
      action();
    } catch (error) {
      this.drop(arrival);
      this.server.logFault(error, { name: arrival.origin.host, verified: false });
    }
  }

  private sort(arrival: Arrival): void {
    const length = arrival.readGreeting();
    if (length === undefined) return;
    const { forGroup, relayedFor } = arrival.preinit ?? {};
    if (arrival.isRelayed || !(forGroup || relayedFor)) {
      this.unsorted.delete(arrival);
      this.waiting.add(arrival);
      return this.sendOn(arrival);
    }
    arrival.bytes = arrival.bytes.subarray(length);
    if (forGroup) return this.queueMember(arrival);
    const origin = relayedFor && this.members.passes.read(relayedFor);
    if (!origin) return this.refuse(arrival, FORGED);
    arrival.origin = origin;
    arrival.isRelayed = true;
    this.sort(arrival);
  }

  /** Anyone can ask for this handshake, so it takes its turn like a node's. */
  private queueMember(arrival: Arrival): void {
    this.server.tlsHandshakes.add(arrival.origin.host, true, () => {
      const isThere = this.unsorted.has(arrival);
      if (isThere) this.guarded(arrival, () => this.greetMember(arrival));
      return isThere;
    });
  }

  private greetMember(arrival: Arrival): void {
    const seq = arrival.preinit?.seq;
    arrival.socket.write(encode({ type: "preinitReply", seq, tls: "required", forGroup: true }));
    arrival.socket = this.members.shakeHands(arrival.release(), {
      proved: () => this.forget(arrival),
      refused: (why) => this.refuse(arrival, { cause: "certificate", why }),
    });
    arrival.socket.on("close", () => this.forget(arrival));
  }

  private sendOn(arrival: Arrival): void {
    const { route } = this;
    if (route === undefined) {
      if (!this.mayHold) this.turnAway(arrival);
    } else if (route.link === undefined) {
      this.forget(arrival);
      const socket = arrival.release();
      this.server.accept(socket, arrival.origin);
      socket.resume();
    } else if (arrival.isRelayed) {
      this.drop(arrival);
    } else {
      this.relay(arrival, route);
    }
  }

  /** Until the owner has answered, the node can still be given to its successor. */
  private relay(arrival: Arrival, { link, state }: OwnerLink): void {
    const upstream = connect({ host: state.ip, port: link.dialler.port, noDelay: true });
    arrival.upstream = upstream;
    upstream.write(Buffer.concat([state.passes.frameFor(arrival.origin), arrival.bytes]));
    upstream.on("error", () => undefined).on("close", () => this.drop(arrival));
    upstream.once("data", (chunk: Buffer) => {
      this.forget(arrival);
      arrival.socket.write(chunk);
      this.relays.add(arrival.release(), upstream.removeAllListeners("close"));
    });
  }

  /** Stock's daemon exits on an error that it does not know, so only castvote's hears the reason. */
  private turnAway(arrival: Arrival): void {
    const { instanceId, forDesk, seq } = arrival.preinit ?? {};
    const [error, reason] = [ERRORS.noOwner, this.outlook.whyNoOwner()];
    if (instanceId !== undefined || forDesk)
      arrival.socket.write(encode({ type: "serverError", seq, error, reason }));
    this.drop(arrival);
  }

  private sweep(nowMs: number): void {
    if (this.closed) return;
    this.sweeper.set(nowMs + SWEEP_MS);
    if (!this.route && nowMs - this.routeLostMs >= UNLINKED_MS_MAX) this.relays.closeAll();
    for (const arrival of this.waiting) {
      if (!this.route) this.sendOn(arrival);
      else if (nowMs - arrival.sinceMs >= JOIN_MS_MAX) this.drop(arrival);
    }
    for (const arrival of this.unsorted) {
      if (nowMs - arrival.sinceMs < GREETING_MS_MAX) break;
      const why =
        `it did not say who it is within ${GREETING_MS_MAX / 1000} s. ` +
        "If it is a node, check its log and the network between.";
      // A member that gave up on its link says so in its own log.
      if (arrival.preinit?.forGroup) this.drop(arrival);
      else this.refuse(arrival, { cause: "limit", why });
    }
  }

  private refuse(arrival: Arrival, refusal: Refusal): void {
    const { id, origin } = arrival;
    this.drop(arrival);
    const address = `${origin.host}:${origin.port}`;
    const event = refusalEvent({ id, address, clusterName: undefined, isVisitor: false }, refusal);
    this.server.publish(event, { name: origin.host, verified: false });
  }

  private drop(arrival: Arrival): void {
    this.forget(arrival);
    arrival.dropUpstream();
    arrival.socket.destroy();
  }

  private forget(arrival: Arrival): void {
    this.unsorted.delete(arrival);
    this.waiting.delete(arrival);
    this.byId.delete(arrival.id);
    this.capacity.remove(arrival.id);
  }
}
