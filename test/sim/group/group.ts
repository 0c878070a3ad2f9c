import type { Finding } from "../finding.js";
import type { Random } from "../random.js";
import type { Timeline } from "../time.js";
import { Etcd } from "./etcd.js";
import { Member } from "./member.js";

export interface GroupOptions {
  /** Of each host's clock. */
  readonly clockRates: readonly number[];
  /** Whether the members use what they hear on each other's ports to hold back a bid. */
  readonly seesRivals: boolean;
  /** Without it, an owner answers until it reads that it is one no longer. */
  readonly keepsDeadline: boolean;
}

/** A machine that runs a member and a node of etcd. The sets hold the faults that are under way. */
export class Host {
  member!: Member;
  /** The whole machine is off, or frozen. */
  readonly outages = new Set<object>();
  /** No node reaches it. */
  readonly unplugs = new Set<object>();
  readonly etcdOutages = new Set<object>();
  readonly etcdCuts = new Set<object>();
  readonly address: string;

  constructor(
    readonly index: number,
    readonly clockRate: number,
  ) {
    this.address = `qnetd-${"abcdefgh"[index]}`;
  }
}

/** Says whether the first host is kept from reaching the second. */
export type Cut = (from: Host, to: Host) => boolean;

/** The members of a group, the network between them and their etcd. It knows no nodes. */
export class Group {
  readonly hosts: readonly Host[];
  readonly etcd: Etcd;
  /** These cut all traffic, and the others only what goes to a member's port. */
  readonly splits = new Set<Cut>();
  readonly portCuts = new Set<Cut>();
  /** The first breach of what the election promises. */
  breach: Finding | undefined;
  /** Each term that has answered, in order, and where. */
  readonly terms = new Map<string, Host>();
  lastTerm: string | undefined;
  onStart: (member: Member) => void = () => undefined;
  onNetworkChange: () => void = () => undefined;
  private voters: readonly Host[] = [];
  private lastId = 0;

  constructor(
    readonly timeline: Timeline,
    random: Random,
    readonly options: GroupOptions,
    readonly note: (who: string, text: string) => void = () => undefined,
  ) {
    this.etcd = new Etcd(timeline, random);
    this.hosts = options.clockRates.map((rate, index) => new Host(index, rate));
  }

  /** The member that answers nodes now. */
  get owner(): Member | undefined {
    return this.hosts.find(({ member }) => member.mayAnswer && member.process.running)?.member;
  }

  newId(): string {
    return (++this.lastId).toString(16).padStart(16, "0");
  }

  startAll(): void {
    for (const host of this.hosts) this.start(host);
    this.reconsider();
  }

  /** Starts the host's member, unless one runs or the host is out. */
  start(host: Host): void {
    if (host.member?.process.alive || host.outages.size > 0) return;
    this.note(host.address, "starts");
    host.member = new Member(this, host);
    this.onStart(host.member);
  }

  reaches(from: Host, to: Host): boolean {
    if (from.outages.size > 0 || to.outages.size > 0) return false;
    for (const cuts of this.splits) if (cuts(from, to)) return false;
    return true;
  }

  reachesPort(from: Host, to: Host): boolean {
    for (const cuts of this.portCuts) if (cuts(from, to)) return false;
    return this.reaches(from, to);
  }

  reachesEtcd(host: Host): boolean {
    return host.etcdCuts.size === 0 && this.voters.some((voter) => this.reaches(host, voter));
  }

  /** To be called after any change to the hosts or the network. */
  reconsider(): void {
    const running = this.hosts.filter(({ etcdOutages }) => etcdOutages.size === 0);
    const sides = running.map((host) => running.filter((other) => this.reaches(host, other)));
    this.voters = sides.find(({ length }) => 2 * length > this.hosts.length) ?? [];
    this.etcd.reconsider(this.voters.map(({ index }) => index));
    this.onNetworkChange();
  }

  /** Judges a member that is about to answer. A frozen rival counts, since it could wake now. */
  answers(member: Member, term: string): void {
    const { host } = member;
    const rival = this.hosts.find((other) => other !== host && other.member.mayAnswer);
    if (rival) {
      const detail = `${host.address} and ${rival.address}`;
      this.breach ??= { kind: "election: two members answer at once", detail };
    } else if (term !== this.lastTerm && this.terms.has(term)) {
      const detail = `${term} after ${this.lastTerm}`;
      this.breach ??= { kind: "election: a term returns after another", detail };
    }
    this.lastTerm = term;
    this.terms.set(term, host);
  }
}
