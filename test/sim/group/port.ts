import { TTL_MS } from "../../../src/qnetd/core/group/election.js";
import type { ArbitratorRun } from "../arbitrator-run.js";
import type { Endpoint, Segment } from "../network.js";
import type { NodeHost } from "../node-host.js";
import type { GroupHost } from "./group-host.js";
import type { Link, Member } from "./member.js";

const HOLD_MS_MAX = 7500;

/** A node's connection, at the member that it has reached. */
export interface Caller {
  readonly endpoint: Endpoint;
  readonly node: NodeHost;
  readonly origin: Endpoint;
}

interface Waiting extends Caller {
  readonly untilMs: number;
  /** What the node has sent, until a byte has come back. */
  unanswered: Segment[] | undefined;
  relay: { readonly endpoint: Endpoint; readonly link: Link } | undefined;
}

/** What one member does with nodes' connections: it answers them, passes them on, or holds them. */
export class Port {
  private served: { readonly term: string; readonly run: ArbitratorRun } | undefined;
  private isServing = false;
  private readonly callers = new Set<Waiting>();

  constructor(
    private readonly around: GroupHost,
    private readonly member: Member,
  ) {
    member.onChange = () => this.review();
    member.onExit = () => this.closeAll();
  }

  /** The kernel accepts a connection even while the member is frozen. */
  accept(caller: Caller, isRelayed: boolean): void {
    const { process } = this.member;
    const { endpoint } = caller;
    if (!process.alive) return endpoint.close("fin");
    if (!isRelayed) endpoint.send("synAck");
    // A standby passes nothing on for another standby.
    const untilMs = process.nowMs + (isRelayed ? 0 : HOLD_MS_MAX);
    const waiting: Waiting = { ...caller, untilMs, unanswered: [], relay: undefined };
    this.callers.add(waiting);
    endpoint.onSegment = (segment) => process.run(() => this.fromNode(waiting, segment));
    process.run(() => this.review());
  }

  private review(): void {
    const { member } = this;
    const term = member.mayAnswer ? member.term : undefined;
    if (this.isServing && term !== this.served?.term) this.served?.run.closeAll();
    if (term !== undefined && term !== this.served?.term)
      this.served = { term, run: this.around.startTerm(member, term) };
    this.isServing = term !== undefined;
    for (const caller of this.callers) this.place(caller);
  }

  private place(caller: Waiting): void {
    const { member, served, isServing } = this;
    const { nowMs } = member.process;
    const link = member.ownerLink;
    if (caller.relay) {
      const used = caller.relay.link;
      const latest = member.links.get(used.member.host.address)!;
      const isReplaced = isServing || (link !== undefined && link.term !== used.term);
      if (!isReplaced && latest.term === used.term && nowMs < latest.downMs + TTL_MS) return;
      caller.relay.endpoint.close("fin");
      caller.relay = undefined;
    }
    if (caller.unanswered === undefined) return this.close(caller);
    if (isServing && served) {
      this.callers.delete(caller);
      served.run.accept(this.around.newConnectionId(), caller.endpoint, caller.node, caller.origin);
      for (const segment of caller.unanswered) caller.endpoint.onSegment(segment);
    } else if (nowMs >= caller.untilMs || member.isIsolated) {
      this.close(caller);
    } else if (link) {
      this.relay(caller, link);
    }
  }

  private relay(caller: Waiting, link: Link): void {
    const { member } = this;
    const endpoint = this.around.relay(member.host, link.member.host, caller);
    endpoint.onSegment = (segment) =>
      member.process.run(
        () => caller.relay?.endpoint === endpoint && this.fromOwner(caller, segment),
      );
    caller.relay = { endpoint, link };
    for (const segment of caller.unanswered ?? []) endpoint.send(segment);
  }

  private fromNode(caller: Waiting, segment: Segment): void {
    // What a frozen member had saved up goes to the arbitrator, if that has the connection by now.
    if (!this.callers.has(caller))
      return void (caller.endpoint.isOpen && caller.endpoint.onSegment(segment));
    if (typeof segment === "string") return this.close(caller, segment === "closeNotify");
    caller.unanswered?.push(segment);
    caller.relay?.endpoint.send(segment);
  }

  private fromOwner(caller: Waiting, segment: Segment): void {
    if (typeof segment === "object") {
      caller.unanswered = undefined;
      return caller.endpoint.send(segment);
    }
    caller.relay?.endpoint.close();
    caller.relay = undefined;
    if (caller.unanswered === undefined) this.close(caller);
  }

  private close(caller: Waiting, byCloseNotify = false): void {
    this.callers.delete(caller);
    caller.endpoint.close("fin");
    caller.relay?.endpoint.close(byCloseNotify ? "closeNotify" : "fin");
    caller.relay = undefined;
  }

  /** After a loss of power these closes arrive only when the host is back, as its resets would. */
  private closeAll(): void {
    this.served?.run.closeAll();
    for (const caller of this.callers) this.close(caller);
  }
}
