import { Arbitrator } from "../../../src/qnetd/core/arbitrator.js";
import { Arbitration } from "../arbitration.js";
import { ArbitratorRun, policyFor } from "../arbitrator-run.js";
import { Endpoint, Lane, type Segment } from "../network.js";
import type { NodeHost } from "../node-host.js";
import type { Random } from "../random.js";
import type { World } from "../world.js";
import { Group, type GroupOptions, type Host } from "./group.js";
import type { Member } from "./member.js";
import { Port, type Caller } from "./port.js";
import { TAKEOVER_MS, Troubles } from "./troubles.js";

/** HAProxy's default: three failed checks, two seconds apart. */
const BALANCER_LAG_MS = 6000;
const BALANCER_CHECK_MS = 500;

/** The two directions between a host and a node or another host. */
interface Wire {
  readonly out: Lane;
  readonly back: Lane;
  readonly isWhole: () => boolean;
}

/** The nodes that a split has left with one host, which no other node reaches then. */
export interface Site {
  readonly host: Host;
  readonly nodes: readonly NodeHost[];
  readonly sinceMs: number;
}

/** A group in a world: the ways from the nodes to its members, and an arbitrator for each term. */
export class GroupHost extends Arbitration {
  readonly group: Group;
  readonly troubles: Troubles;
  readonly sites = new Set<Site>();
  private readonly ports = new Map<Host, Port>();
  private readonly wires = new Map<string, Wire>();
  private readonly readyMs = new Map<Host, number>();
  private lastId = 0;

  constructor(
    world: World,
    private readonly random: Random,
    options: GroupOptions,
  ) {
    super(world);
    this.troubles = new Troubles(world.timeline);
    this.group = new Group(world.timeline, random.fork(), options, (who, text) =>
      world.note(who, text),
    );
    this.group.onStart = (member) => this.ports.set(member.host, new Port(this, member));
    this.group.onNetworkChange = () => this.wires.forEach((wire) => this.mend(wire));
  }

  protected get isUp(): boolean {
    return this.group.owner !== undefined;
  }

  /** The group has its first owner before the story begins. */
  start(): void {
    const { timeline } = this.world;
    timeline.nowMs = -TAKEOVER_MS;
    this.group.startAll();
    this.checkReadiness();
    while (timeline.step(0));
  }

  /** The group's own outages have exceptions of their own, so only a split counts here. */
  isThereFor(node: NodeHost): boolean {
    for (const { nodes } of this.sites) if (nodes.includes(node)) return false;
    return true;
  }

  accept(origin: Endpoint, node: NodeHost, memberIndex?: number): void {
    const host = memberIndex === undefined ? this.balance(node) : this.group.hosts[memberIndex]!;
    const wire = this.wire(`${node.nodeId} ${host.address}`, () => this.reaches(node, host));
    const onward = this.connect(wire, host, { node, origin }, false);
    const passTo = (to: Endpoint, from: Endpoint) => (segment: Segment) => {
      if (segment !== "fin" && segment !== "closeNotify") return to.send(segment);
      from.close();
      to.close(segment);
    };
    origin.onSegment = passTo(onward, origin);
    onward.onSegment = passTo(origin, onward);
  }

  /** A standby's connection to the owner, for one node. */
  relay(from: Host, to: Host, caller: Caller): Endpoint {
    const wire = this.wire(`${from.address} ${to.address}`, () => this.group.reachesPort(from, to));
    return this.connect(wire, to, caller, true);
  }

  startTerm(member: Member, term: string): ArbitratorRun {
    const { process, host } = member;
    const { world } = this;
    this.noteNewRun();
    world.safety.forgetRefusals();
    const options = () => ({ groupOwner: host.address });
    const machine = new Arbitrator(
      policyFor(world.setup),
      process.nowMs,
      BigInt(`0x${term}`),
      options,
    );
    return new ArbitratorRun(
      this,
      process,
      machine,
      () => member.mayAnswer && member.term === term,
    );
  }

  newConnectionId(): number {
    return ++this.lastId;
  }

  private reaches(node: NodeHost, host: Host): boolean {
    for (const site of this.sites)
      if (site.nodes.includes(node) !== (site.host === host)) return false;
    return host.outages.size === 0 && host.unplugs.size === 0;
  }

  private readonly checkReadiness = (): void => {
    const { timeline } = this.world;
    for (const host of this.group.hosts) {
      const { process, term, ownerLink } = host.member;
      if (process.running && host.unplugs.size === 0 && (term ?? ownerLink) !== undefined)
        this.readyMs.set(host, timeline.nowMs);
    }
    timeline.after(BALANCER_CHECK_MS, this.checkReadiness);
  };

  /** Any member that was ready lately, or failing that any at all. */
  private balance(node: NodeHost): Host {
    const { hosts } = this.group;
    const sites = [...this.sites];
    const own = sites.find(({ nodes }) => nodes.includes(node));
    if (own) return own.host;
    const sinceMs = this.world.timeline.nowMs - BALANCER_LAG_MS;
    const isReady = (host: Host): boolean =>
      (this.readyMs.get(host) ?? -Infinity) > sinceMs &&
      !sites.some((site) => site.host === host && site.sinceMs < sinceMs);
    const ready = hosts.filter(isReady);
    return this.random.pick(ready.length > 0 ? ready : hosts);
  }

  private connect(
    wire: Wire,
    to: Host,
    by: Omit<Caller, "endpoint">,
    isRelayed: boolean,
  ): Endpoint {
    const { node, origin } = by;
    const near = new Endpoint(wire.out, () => undefined);
    const endpoint: Endpoint = new Endpoint(wire.back, () =>
      this.ports.get(to)!.accept({ endpoint, node, origin }, isRelayed),
    );
    Endpoint.connect(near, endpoint);
    near.send("syn");
    return near;
  }

  private wire(name: string, isWhole: () => boolean): Wire {
    const { timeline } = this.world;
    const wire = this.wires.get(name) ?? {
      out: new Lane(timeline),
      back: new Lane(timeline),
      isWhole,
    };
    this.wires.set(name, wire);
    this.mend(wire);
    return wire;
  }

  private mend({ out, back, isWhole }: Wire): void {
    for (const lane of [out, back]) {
      if (isWhole()) lane.restore();
      else lane.cut();
    }
  }
}
