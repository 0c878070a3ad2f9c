/** Puts one member of a group together. A single arbitrator never loads this. */
import { randomBytes } from "node:crypto";
import type { Server } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { formatAddress } from "../../observe/http/address.js";
import type { Log } from "../../observe/log/log.js";
import type { GroupFacts } from "../../observe/snapshot/group.js";
import type { StoreContents } from "../../pki/contents.js";
import type { GroupOptions } from "../../protocol/messages.js";
import { readVersion } from "../../runtime/version.js";
import type { QnetdEvent } from "../core/events.js";
import { Election, TTL_MS } from "../core/group/election.js";
import { formatCharter, GROUP_VERSION, KEYS } from "../core/group/keys.js";
import type { KeyStore } from "../core/group/transaction.js";
import { registerPath } from "../desk/register-file.js";
import { SharedRegister } from "../desk/shared-register.js";
import { Etcd } from "../etcd/client.js";
import type { GroupSettings, QnetdSettings } from "../settings.js";
import type { ArbitratorServer } from "../shell/server.js";
import { storedGroupPath } from "../stored-group-path.js";
import { admit, whyForeign } from "./admission.js";
import { Door, type Route } from "./door.js";
import { Elector } from "./elector.js";
import { MemberIdentity } from "./identity.js";
import { MemberLinks, runsAlone } from "./links.js";
import { MemberPort } from "./member-port.js";
import { membersOf } from "./members.js";
import { Office } from "./office.js";
import { Ownership } from "./ownership.js";
import { readStoredGroup, StoredGroupFile, type StoredGroup } from "./stored-group.js";

const GOODBYE_MS_MAX = 2000;
/** A start waits for a first takeover, but not for an etcd that is away. */
const READY_MS_MAX = 1.5 * TTL_MS;
/** A member that finds a twin this soon after its start is taken to be the mistaken one. */
const NEWCOMER_MS = 15_000;

const newId = (): string => randomBytes(8).toString("hex");

export interface MemberContext {
  readonly log: Log;
  readonly signal: AbortSignal | undefined;
  publish(event: QnetdEvent): void;
  fail(reason: string): void;
}

export class Member {
  readonly address: string;
  readonly register: SharedRegister;
  readonly port: MemberPort;
  private readonly run = newId();
  private readonly version = readVersion();
  private readonly startedMs = performance.now();
  private readonly links: MemberLinks;
  private readonly ownership: Ownership;
  private readonly file: StoredGroupFile;
  private etcd!: Etcd;
  private etcdClusterId: string | null;
  private ownIdentity!: MemberIdentity;
  private parts: { listener: Server; office: Office; door: Door } | undefined;
  private admitted: { id: string; elector: Elector } | undefined;
  private readonly waiters = new Set<() => void>();
  private told: string | undefined;
  private stopping = false;

  /** Reads files, and throws if one is unusable. It connects to nothing yet. */
  static async prepare(
    settings: QnetdSettings,
    group: GroupSettings,
    context: MemberContext,
  ): Promise<Member> {
    const path = storedGroupPath(settings.nssDbDir);
    const stored = await readStoredGroup(path);
    if (stored && stored.prefix !== group.etcd.prefix) {
      throw new Error(
        `This member's group is under ${stored.prefix} in etcd, and not under ${group.etcd.prefix}. ` +
          `Correct --etcd-prefix. To move the group, stop every member, and delete ${path} on each.`,
      );
    }
    const member = new Member(settings, group, stored, context);
    member.etcd = await Etcd.open(group.etcd, {
      clusterId: stored?.etcdClusterId ?? undefined,
      onClusterId: (id) => (member.etcdClusterId = id),
      publish: context.publish,
    });
    return member;
  }

  private constructor(
    private readonly settings: QnetdSettings,
    private readonly group: GroupSettings,
    private readonly stored: StoredGroup | undefined,
    private readonly context: MemberContext,
  ) {
    const { publish, log } = context;
    this.address = formatAddress(group.advertise);
    this.etcdClusterId = stored?.etcdClusterId ?? null;
    this.ownership = new Ownership(this.address);
    this.register = new SharedRegister(this.store, registerPath(settings.nssDbDir), publish);
    this.file = new StoredGroupFile(storedGroupPath(settings.nssDbDir), (message) =>
      publish({ type: "group", level: "warn", message }),
    );
    this.links = new MemberLinks(this.identity, publish, () => {
      if (this.admitted) this.admitted.elector.step({ kind: "nudge" });
      else this.settle();
    });
    const bulletin = (): { run: string; term: string | null; seen: string } => ({
      run: this.run,
      term: this.parts?.office.term ?? null,
      seen: this.election?.watch.text?.slice(0, 1024) ?? "",
    });
    this.port = new MemberPort(this.identity, bulletin, log);
  }

  /** Who answers nodes at this very moment. Of two that say so, the one that etcd names. */
  get route(): Route | undefined {
    const term = this.parts?.office.term;
    if (term !== undefined) return { term };
    const { owners } = this.links;
    return owners.find((it) => it.term === this.election?.watch.record?.term) ?? owners[0];
  }

  /** Keys of another group are never written. */
  readonly store: KeyStore = {
    transact: (transaction, waitMs) => {
      const { foreignFault } = this;
      if (foreignFault === undefined) return this.etcd.transact(transaction, waitMs);
      return Promise.reject(new Error(foreignFault));
    },
  };

  adopt(contents: StoreContents): void {
    this.ownIdentity = new MemberIdentity(contents, this.settings);
  }

  /** Takes the listener's connections from now on. `onRestart`: the server has a new state machine. */
  open(listener: Server, server: ArbitratorServer, onRestart: () => void): void {
    const office = new Office(server, () => this.optionsForNodes(), onRestart);
    const door = new Door(server, this.port, () => this.whyNoOwner());
    this.parts = { listener, office, door };
    listener.on("connection", (socket) => door.accept(socket));
    listener.on("error", (error) => server.logListenerFault(error));
    this.links.keepTo(this.others(this.stored?.members ?? []));
  }

  /** Throws if this member must not be in the group. */
  async join(): Promise<void> {
    const { address, run, version, stored, etcd, links, context } = this;
    void etcd.survey();
    const about = { address, run, stored, store: etcd, links, signal: context.signal };
    const id = await admit({ ...about, ...this.naming });
    const election = new Election({
      address,
      run,
      version,
      charter: formatCharter(id, this.ownIdentity.authority),
      ttlMs: TTL_MS,
      newTerm: newId,
      get misses(): string[] {
        return links.addressesThatAre("down");
      },
      get seesRival(): boolean {
        return links.owners.length + links.addressesThatAre("alone").length > 0;
      },
    });
    const elector = new Elector(election, etcd, () => this.settle(), context.publish);
    this.admitted = { id, elector };
    context.log.info(`This is member ${address} of group ${id}.`);
    elector.step({ kind: "wake" });
  }

  /** Resolves once a node that connects here is served, or that has taken too long. */
  ready(): Promise<void> {
    return this.until(() => this.route !== undefined, READY_MS_MAX);
  }

  facts(): GroupFacts {
    const { address, version, route, links, election, ownership, admitted, parts } = this;
    const fault = this.foreignFault ?? admitted?.elector.fault ?? null;
    const owner = route ? (route.link?.address ?? address) : null;
    const state = owner === address ? "owner" : fault === null ? "standby" : "cutOff";
    return {
      id: admitted?.id ?? null,
      self: address,
      owner,
      term: route?.term ?? null,
      ownerSince: ownership.since,
      takeovers: ownership.takeovers,
      ready: route !== undefined,
      relayedConnections: parts?.door.relays.size ?? 0,
      heldConnections: parts?.door.heldCount ?? 0,
      members: membersOf({ self: { address, version, state }, election, links }, performance.now()),
      etcd: {
        writable: fault === null,
        fault,
        writeMs: admitted?.elector.writeMs ?? null,
        ...this.etcd.health,
      },
    };
  }

  /** Follows "no member is deciding votes". */
  whyNoOwner(): string {
    const [alone] = this.links.addressesThatAre("alone");
    if (alone !== undefined) return runsAlone(alone);
    const { member, released } = this.election?.watch.record ?? {};
    const link = member && !released ? this.links.get(member)?.state : undefined;
    const missed =
      link?.kind === "down"
        ? `The last owner, ${member}, does not answer: ${link.fault.message} `
        : "";
    return (
      this.foreignFault ??
      this.admitted?.elector.fault ??
      `${missed}Another member takes over within about ${TTL_MS / 1000} s of an owner's end.`
    );
  }

  /** Returns false if there is no such member. */
  async forget(address: string): Promise<boolean> {
    const { state } = this.facts().members.find((it) => it.address === address) ?? {};
    if (state === undefined) return false;
    if (state !== "lost" && state !== "stopped")
      throw new Error(`Member ${address} is not known to be gone. Stop its qnetd first.`);
    const onSuccess = [{ kind: "delete", key: KEYS.members + address } as const];
    await this.store.transact({ conditions: [], onSuccess, onFailure: [] }, TTL_MS);
    this.admitted?.elector.step({ kind: "nudge" });
    await this.until(() => this.links.get(address) === undefined, GOODBYE_MS_MAX);
    return true;
  }

  /** The server must have been closed, so that the release is true. */
  async stop(): Promise<void> {
    const { parts, admitted } = this;
    this.stopping = true;
    parts?.listener.close();
    parts?.door.close();
    admitted?.elector.step({ kind: "stop" });
    if (admitted) await this.until(() => admitted.elector.election.hasLeft, GOODBYE_MS_MAX);
    admitted?.elector.close();
    this.links.close();
    this.port.close();
    this.etcd.close();
    await this.file.saved;
  }

  private readonly identity = (): MemberIdentity => this.ownIdentity;

  private get election(): Election | undefined {
    return this.admitted?.elector.election;
  }

  private get naming(): Parameters<typeof whyForeign>[2] {
    return { prefix: this.group.etcd.prefix, storedPath: this.file.path, identity: this.identity };
  }

  private get foreignFault(): string | undefined {
    const text = this.election?.foreignCharter;
    return text === undefined ? undefined : whyForeign(text, this.admitted?.id ?? "", this.naming);
  }

  private others(addresses: readonly string[]): string[] {
    return addresses.filter((address) => address !== this.address);
  }

  private optionsForNodes(): GroupOptions {
    const working = [this.address, ...this.links.addressesThatAre("up")];
    return { groupOwner: this.address, groupMembers: working.sort().join(" ") };
  }

  /** Brings everything else into line with the election and the links. */
  private settle(): void {
    const { parts, election, ownership, address, context } = this;
    if (parts === undefined) return;
    parts.office.follow(election?.tenure);
    const { route } = this;
    const news = ownership.see(
      route && { address: route.link?.address ?? address, term: route.term },
    );
    if (news && !this.stopping) context.publish(news);
    parts.office.hangUpIfLapsed();
    if (news && route && !route.link) this.register.refreshSoon();
    this.port.announce();
    if (!this.stopping) parts.door.reroute(route);
    if (!this.stopping) this.followRoster();
    for (const waiter of this.waiters) waiter();
  }

  private followRoster(): void {
    const { admitted, election, address: self, etcdClusterId, links, context } = this;
    if (!admitted || !election) return;
    const mistake = election.hasTwin
      ? `Another member has --advertise ${self} too. Give each member an address of its own.`
      : this.foreignFault;
    const resigned =
      election.resignedTerm &&
      `This member gave up term ${election.resignedTerm}, since most members cannot reach ${self}. Open that port to them.`;
    const trouble = mistake ?? resigned;
    if (trouble !== this.told && trouble !== undefined) {
      if (mistake && performance.now() - this.startedMs < NEWCOMER_MS) context.fail(mistake);
      else context.publish({ type: "group", level: "error", message: trouble });
    }
    this.told = trouble;
    if (mistake) return;
    // An etcd that was wiped lists nobody at first, so only one that has an owner is believed.
    const listed = election.roster.listed.map((it) => it.address);
    const known = election.watch.record?.member ? [] : links.all.map((it) => it.address);
    links.keepTo([...known, ...listed]);
    const members = [self, ...links.all.map((it) => it.address)].sort();
    const { prefix } = this.group.etcd;
    this.file.save({
      version: GROUP_VERSION,
      id: admitted.id,
      prefix,
      etcdClusterId,
      self,
      members,
    });
  }

  private async until(isDone: () => boolean, waitMsMax: number): Promise<void> {
    let waiter = (): void => undefined;
    const done = new Promise<void>((resolve) => (waiter = () => void (isDone() && resolve())));
    this.waiters.add(waiter);
    if (!isDone()) await Promise.race([done, sleep(waitMsMax)]);
    this.waiters.delete(waiter);
  }
}
