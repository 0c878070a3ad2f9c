/** Would the group still have an owner, whichever one host were lost now? */
import type {
  EtcdSnapshot,
  GroupFacts,
  GroupMemberSnapshot,
} from "../../observe/snapshot/group.js";

export interface Survival {
  readonly survives: boolean | null;
  /** A sentence for each reason why it would not, or why that is not known. */
  readonly reasons: readonly string[];
}

const SURVIVES: Survival = { survives: true, reasons: [] };
const doubt = (reason: string): Survival => ({ survives: null, reasons: [reason] });
const fails = (reason: string): Survival => ({ survives: false, reasons: [reason] });

/** Of `HOST:PORT` or a URL. On loopback each port stands for a host, since that is only a trial. */
function hostOf(address: string): string {
  const hostAndPort = address.replace(/^\w+:\/\/|\/.*$/g, "").toLowerCase();
  const host = hostAndPort.replace(/:\d+$/, "");
  return /^(localhost|127\.[\d.]+|\[::1\])$/.test(host) ? hostAndPort : host;
}

export function isWorking({ state }: GroupMemberSnapshot): boolean {
  return state === "owner" || state === "standby";
}

/** The members that cannot reach this one's port. What a lost member last said does not count. */
export function missersOf(member: GroupMemberSnapshot, { self, members }: GroupFacts): string[] {
  const others = members.filter((it) => isWorking(it) && member.missedBy.includes(it.address));
  const addresses = others.map(({ address }) => address);
  return [...new Set(member.linkFault === null ? addresses : [self, ...addresses])];
}

function ofMembers(facts: GroupFacts, owner: string): Survival {
  const { members, etcd } = facts;
  const those = (state: GroupMemberSnapshot["state"]): GroupMemberSnapshot[] =>
    members.filter((member) => member.state === state);
  const [alone] = those("alone");
  if (alone) return fails(`No member takes over while ${alone.address} runs alone.`);
  if (those("owner").length > 1) return fails("More than one member acts as the owner.");
  const heirs = those("standby").filter((it) => missersOf(it, facts).length === 0);
  if (heirs.some(({ address }) => hostOf(address) !== hostOf(owner))) return SURVIVES;
  if (!etcd.writable || those("unknown").length > 0)
    return doubt("Without etcd, this member cannot tell whether another could take over.");
  return fails(
    heirs.length > 0
      ? `Every member that could take over is on the owner's host, ${hostOf(owner)}.`
      : `No other member could take over from ${owner}.`,
  );
}

/** The host of each member of etcd that works, by its id. */
export function workingEtcd({ endpoints }: EtcdSnapshot): Map<string, string> {
  const working = endpoints.filter(({ state }) => state === "leader" || state === "follower");
  return new Map(working.map(({ memberId, url }) => [memberId ?? url, hostOf(url)]));
}

export function majorityOf(size: number): number {
  return Math.floor(size / 2) + 1;
}

function ofEtcd(etcd: EtcdSnapshot): Survival {
  const { size, endpoints } = etcd;
  if (size === null) return doubt("etcd has not said how many members it has.");
  const working = workingEtcd(etcd);
  const failed = new Set(
    endpoints
      .filter(({ state }) => state === "down" || state === "noLeader")
      .map(({ memberId, url }) => memberId ?? url)
      .filter((id) => !working.has(id)),
  );
  const hosts = [...working.values()];
  const countOn = (host: string): number => hosts.filter((it) => it === host).length;
  const [fullest = ""] = [...hosts].sort((a, b) => countOn(b) - countOn(a));
  const lossMax = Math.max(1, countOn(fullest));
  const needed = majorityOf(size);
  if (working.size - lossMax >= needed) return SURVIVES;
  const unseen = Math.max(0, size - working.size - failed.size);
  if (working.size + unseen - lossMax >= needed)
    return doubt(`This member sees only ${size - unseen} of etcd's ${size} members.`);
  if (size === 1) return fails("etcd has only one member.");
  return fails(
    working.size + unseen > needed
      ? `etcd needs ${needed} of its ${size} members, and ${lossMax} are on the host ${fullest}.`
      : `etcd needs ${needed} of its ${size} members, and has none to spare.`,
  );
}

export function survivalOf(facts: GroupFacts): Survival {
  if (facts.owner === null) return fails("The group has no owner.");
  const parts = [ofMembers(facts, facts.owner), ofEtcd(facts.etcd)];
  const verdicts = parts.map(({ survives }) => survives);
  const survives = verdicts.includes(false) ? false : verdicts.includes(null) ? null : true;
  const worst = parts.filter((part) => part.survives === survives);
  return { survives, reasons: worst.flatMap(({ reasons }) => reasons) };
}
