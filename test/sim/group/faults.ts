import { TTL_MS } from "../../../src/qnetd/core/group/election.js";
import { KEYS } from "../../../src/qnetd/core/group/keys.js";
import type { Random } from "../random.js";
import * as actions from "./actions.js";
import type { GroupAction } from "./actions.js";
import type { Group, Host } from "./group.js";
import type { Keyspace } from "./keyspace.js";

/** What a story takes for granted about restoring etcd from a backup. */
export interface Restores {
  readonly downMsMin: number;
  readonly backupAgeMsMin: number;
}

/** What docs/safety.md asks for. */
export const PROMISED_RESTORES: Restores = { downMsMin: 5000, backupAgeMsMin: 0 };
/** Outside the promise, as when the machines of etcd are rolled back to a snapshot. */
export const QUICK_RESTORES: Restores = { downMsMin: 0, backupAgeMsMin: 10_000 };

export interface GroupFault {
  readonly name: string;
  readonly host: Host;
  readonly action: GroupAction;
  /** It hits one host, which a group of three is meant to survive, or else etcd as a whole. */
  readonly scope: "host" | "etcd" | "all";
  /** For how long it goes on by itself. */
  readonly lastsMs?: number;
}

const HOST_FAULTS: readonly (readonly [string, GroupAction])[] = [
  ["kill", actions.kill],
  ["stop", actions.stop],
  ["reboot", actions.reboot],
  ["power off", actions.powerOff],
  ["freeze", actions.freeze],
  ["freeze in mid-request", actions.freezeBeforeSending],
  ["freeze the host of", actions.freezeHost],
  ["unplug", actions.unplug],
  ["cut the other hosts from", actions.cutFromMembers],
  ["cut etcd from", actions.cutFromEtcd],
  ["close the port of", actions.closePort],
  ["keep one member from the port of", actions.closePortToOne],
  ["stop etcd beside", actions.stopEtcdNode],
  ["depose etcd's leader, seen from", actions.deposeLeader],
];

/** Draws faults of members and of etcd, and keeps the backups that they may restore. */
export class GroupFaults {
  private readonly backups: { keys: Keyspace; atMs: number; termCount: number }[] = [];
  private readonly restored: GroupFaults["backups"] = [];

  constructor(
    private readonly group: Group,
    private readonly random: Random,
    private readonly restores = PROMISED_RESTORES,
  ) {}

  /** Whether a backup was restored that knows nothing of a member which has been the owner since. */
  get hasErasedOwner(): boolean {
    const owners = [...this.group.terms.values()];
    return this.restored.some(({ keys, termCount }) =>
      owners.slice(termCount).some(({ address }) => !keys.values.has(KEYS.members + address)),
    );
  }

  drawHost(): Host {
    const { group, random } = this;
    const lastOwner = group.terms.get(group.lastTerm ?? "");
    return lastOwner && random.chance(0.65) ? lastOwner : random.pick(group.hosts);
  }

  draw(etcdShare: number): GroupFault {
    const { group, random } = this;
    const host = this.drawHost();
    // The worst backups show an owner that has just frozen, or has just released its term.
    this.backUp();
    group.timeline.after(2 * TTL_MS * random.next() ** 3, () => this.backUp());
    if (random.chance(etcdShare)) return { host, ...this.drawWideFault() };
    const [name, action] = random.pick(HOST_FAULTS);
    return { name: `${name} ${host.address}`, host, action, scope: "host" };
  }

  private backUp(): void {
    const { etcd, timeline, terms } = this.group;
    this.backups.push({ keys: etcd.keys.copy(), atMs: timeline.nowMs, termCount: terms.size });
  }

  private drawWideFault(): Omit<GroupFault, "host"> {
    const { random } = this;
    const slowMs = (): number => 1.5 * TTL_MS * random.next() ** 2;
    const onEtcd = (name: string, action: GroupAction) =>
      ({ name, action, scope: "etcd" }) as const;
    const onAll = (name: string, action: GroupAction) =>
      ({ name, action: actions.onAll(action), scope: "all" }) as const;
    return random.pick<() => Omit<GroupFault, "host">>([
      () => onEtcd("stop etcd's majority", actions.stopEtcd),
      () => onEtcd("slow etcd down", actions.slowEtcd(slowMs(), slowMs())),
      () => onEtcd("lose etcd's answers", actions.loseAnswers(random.between(0.3, 1))),
      () => onAll("stop all members", actions.stop),
      () => onAll("freeze all members", actions.freezeBeforeSending),
      () => this.drawRestore(false),
      () => this.drawRestore(true),
      () => this.drawRestore(true),
      () => this.drawRestore(true),
    ])();
  }

  private drawRestore(fromBackup: boolean): Omit<GroupFault, "host"> {
    const { random, restores, group } = this;
    const newestMs = group.timeline.nowMs - restores.backupAgeMsMin;
    const backups = this.backups.filter(({ atMs }) => fromBackup && atMs <= newestMs);
    const backup = random.pick(random.chance(0.5) ? backups.slice(-4) : backups);
    const extraMs = random.chance(0.6) ? 0 : random.between(0, 2 * TTL_MS);
    const lastsMs = (backup ? restores.downMsMin : 0) + extraMs;
    if (backup) this.restored.push(backup);
    const what = backup ? `restore etcd as of ${(backup.atMs / 1000).toFixed(1)} s` : "wipe etcd";
    const name = `${what}, which takes ${(lastsMs / 1000).toFixed(1)} s`;
    return { name, action: actions.restore(lastsMs, backup?.keys), scope: "etcd", lastsMs };
  }
}
