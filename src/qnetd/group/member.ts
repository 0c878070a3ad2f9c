/** Puts one member of a group together. A single arbitrator never loads this. */
import type { Server } from "node:net";
import { formatAddress } from "../../observe/http/address.js";
import type { Log } from "../../observe/log/log.js";
import type { GroupFacts } from "../../observe/snapshot/group.js";
import type { StoreContents } from "../../pki/contents.js";
import { readStore } from "../../pki/read-store.js";
import type { GroupOptions } from "../../protocol/messages.js";
import { endsBy } from "../../runtime/ends-by.js";
import { randomId } from "../../runtime/random-id.js";
import { readVersion } from "../../runtime/version.js";
import { TTL_MS, type Election } from "../core/group/election.js";
import { KEYS } from "../core/group/keys.js";
import type { KeyStore } from "../core/group/transaction.js";
import { registerPath } from "../desk/register-file.js";
import { SharedRegister } from "../desk/shared-register.js";
import { Etcd } from "../etcd/client.js";
import type { GroupSettings, QnetdSettings } from "../settings.js";
import type { ArbitratorServer } from "../shell/server.js";
import { storedGroupPath } from "../stored-group-path.js";
import { admit, type Applicant } from "./admission.js";
import type { Bulletin } from "./bulletin.js";
import { Door, type Route } from "./door.js";
import { MemberIdentity } from "./identity.js";
import { MemberLinks, runsAlone } from "./links.js";
import { MemberPort } from "./member-port.js";
import { membersOf } from "./members.js";
import { Membership, type Voice } from "./membership.js";
import { Office } from "./office.js";
import { Ownership } from "./ownership.js";
import { readStoredGroup, type StoredGroup } from "./stored-group.js";

const GOODBYE_MS_MAX = 2000;
const SEEN_LENGTH_MAX = 1024;
/** A start waits for a first takeover, but not for an etcd that is away. */
const READY_MS_MAX = 1.5 * TTL_MS;

export interface MemberContext extends Voice {
  readonly log: Log;
  readonly signal: AbortSignal | undefined;
}

export class GroupMember {
  readonly address: string;
  readonly register: SharedRegister;
  readonly port: MemberPort;
  private readonly run = randomId();
  private readonly version = readVersion();
  private readonly links: MemberLinks;
  private readonly ownership: Ownership;
  private etcd!: Etcd;
  private etcdClusterId: string | null;
  private ownIdentity!: MemberIdentity;
  private parts: { listener: Server; office: Office; door: Door } | undefined;
  private admitted: Membership | undefined;
  private readonly waiters = new Set<() => void>();
  private stopping = false;

  /** Reads files, and throws if one is unusable. It connects to nothing yet. */
  static async prepare(
    settings: QnetdSettings,
    group: GroupSettings,
    context: MemberContext,
  ): Promise<GroupMember> {
    const path = storedGroupPath(settings.nssDbDir);
    const stored = await readStoredGroup(path);
    if (stored && stored.prefix !== group.etcd.prefix) {
      throw new Error(
        `This member's group is under ${stored.prefix} in etcd, and not under ${group.etcd.prefix}. ` +
          `Correct --etcd-prefix. To move the group, stop every member, and delete ${path} on each.`,
      );
    }
    const member = new GroupMember(settings, group, stored, context);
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
    this.links = new MemberLinks(this.identity, publish, () => {
      if (this.admitted) this.admitted.elector.step({ kind: "nudge" });
      else this.settle();
    });
    const bulletin = (): Bulletin => ({
      address: this.address,
      run: this.run,
      term: this.parts?.office.term ?? null,
      seen: this.election?.news.slice(0, SEEN_LENGTH_MAX) ?? "",
      alone: this.links.addressesThatAre("alone"),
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

  get isIsolated(): boolean {
    return this.links.all.every(({ state }) => state.kind === "down") && !!this.admitted?.fault;
  }

  /** Keys of another group are never written. */
  readonly store: KeyStore = {
    transact: (transaction, waitMs) => {
      const foreignFault = this.admitted?.foreignFault;
      if (foreignFault === undefined) return this.etcd.transact(transaction, waitMs);
      return Promise.reject(new Error(foreignFault));
    },
  };

  /** For when the store could not be loaded. The usual advice for a missing one is `-s off`. */
  async refuseMissingStore(): Promise<void> {
    const { nssDbDir } = this.settings;
    if ((await readStore(nssDbDir)) === undefined) {
      throw new Error(
        `There is no certificate store in ${nssDbDir}, and members know each other by it, even ` +
          'with -s off. Copy it from another member. On the first one, create it with "qnetd-certutil -i".',
      );
    }
  }

  adopt(contents: StoreContents): void {
    this.ownIdentity = new MemberIdentity(contents, this.settings);
  }

  /** Takes the listener's connections from now on. `onRestart`: the server has a new state machine. */
  open(listener: Server, server: ArbitratorServer, onRestart: () => void): void {
    const office = new Office(server, () => this.optionsForNodes(), onRestart);
    const door = new Door(server, this.port, this);
    this.parts = { listener, office, door };
    listener.on("connection", (socket) => door.accept(socket));
    listener.on("error", (error) => server.logListenerFault(error));
    const { members = [], alone } = this.stored ?? {};
    const others = members.filter((it) => it !== this.address);
    this.links.add(others, alone);
  }

  /** Throws if this member must not be in the group. */
  async join(): Promise<void> {
    const { address, run, stored, etcd, links, identity, context } = this;
    void etcd.survey();
    const applicant: Applicant = {
      ...{ address, run, stored, links, identity },
      prefix: this.group.etcd.prefix,
      storedPath: storedGroupPath(this.settings.nssDbDir),
      store: etcd,
      signal: context.signal,
    };
    const id = await admit(applicant);
    context.log.info(`This is member ${address} of group ${id}.`);
    this.admitted = new Membership(id, applicant, context, () => this.settle());
    this.admitted.elector.step({ kind: "wake" });
  }

  /** Resolves once a node that connects here is served, or that has taken too long. */
  ready(): Promise<void> {
    return this.until(() => this.route !== undefined, READY_MS_MAX);
  }

  facts(): GroupFacts {
    const { address, version, route, links, election, ownership, admitted, parts } = this;
    const fault = admitted?.fault ?? null;
    const owner = route ? (route.link?.address ?? address) : null;
    const state = owner === address ? "owner" : fault === null ? "standby" : "cutOff";
    return {
      id: admitted?.id ?? null,
      self: address,
      owner,
      term: route?.term ?? null,
      ownerSince: ownership.since(route?.term),
      takeovers: ownership.takeovers,
      ready: route !== undefined,
      awaitsTakeover: parts?.door.awaitsTakeover === true,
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

  /** As whole sentences, for a node or a command that finds no owner. */
  whyNoOwner(): string {
    const [alone] = this.links.alone;
    if (alone !== undefined) return runsAlone(alone);
    const { member, released } = this.election?.watch.record ?? {};
    const link = member && !released ? this.links.get(member)?.state : undefined;
    const missed =
      link?.kind === "down"
        ? `The last owner, ${member}, does not answer: ${link.fault.message} `
        : "";
    return (
      this.admitted?.fault ??
      `${missed}Another member takes over within about ${TTL_MS / 1000} s of an owner's end.`
    );
  }

  /** Returns false if there is no such member. */
  async forget(address: string): Promise<boolean> {
    const { state } = this.facts().members.find((it) => it.address === address) ?? {};
    if (state === undefined) return false;
    if (!["lost", "stopped", "alone"].includes(state) || this.links.get(address)?.answers)
      throw new Error(`Member ${address} is not known to be gone. Stop its qnetd first.`);
    const onSuccess = [{ kind: "delete", key: KEYS.members + address } as const];
    await this.store.transact({ conditions: [], onSuccess, onFailure: [] }, TTL_MS);
    this.admitted?.elector.step({ kind: "nudge" });
    await this.until(() => this.election?.roster.get(address) === undefined, GOODBYE_MS_MAX);
    this.links.forget(address);
    this.settle();
    return true;
  }

  /** The server must have been closed, so that the release is true. */
  async stop(): Promise<void> {
    const { parts, admitted } = this;
    this.stopping = true;
    parts?.listener.close();
    parts?.door.close();
    admitted?.elector.step({ kind: "stop" });
    if (admitted) await this.until(() => admitted.election.hasLeft, GOODBYE_MS_MAX);
    admitted?.elector.close();
    this.links.close();
    this.port.close();
    this.etcd.close();
    await admitted?.file.saved;
  }

  private readonly identity = (): MemberIdentity => this.ownIdentity;

  private get election(): Election | undefined {
    return this.admitted?.election;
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
    if (!this.stopping) this.admitted?.followRoster(this.etcdClusterId);
    for (const waiter of this.waiters) waiter();
  }

  private async until(isDone: () => boolean, waitMsMax: number): Promise<void> {
    let waiter = (): void => undefined;
    const done = new Promise<void>((resolve) => (waiter = () => void (isDone() && resolve())));
    this.waiters.add(waiter);
    if (!isDone()) await endsBy(performance.now() + waitMsMax, done);
    this.waiters.delete(waiter);
  }
}
