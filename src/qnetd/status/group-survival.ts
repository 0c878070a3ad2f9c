/** Would the group still have an owner, whichever one host were lost now? */
import type {
  EtcdEndpointSnapshot,
  EtcdSnapshot,
  GroupFacts,
  GroupMemberSnapshot,
} from "../../observe/snapshot/group.js";
import type { Advice } from "../../pure/finding.js";
import { majorityOf } from "../../pure/majority.js";
import { counted } from "../../pure/words.js";

export interface Survival {
  readonly survives: boolean | null;
  /** Why it would not, or why that is not known. Empty where a graver finding tells the cause. */
  readonly reasons: readonly Advice[];
}

const SURVIVES: Survival = { survives: true, reasons: [] };

function verdict(survives: false | null, problem: string, remedy: string): Survival {
  return { survives, reasons: [{ problem, remedy }] };
}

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

function whyNoHeir({ address, state }: GroupMemberSnapshot, owner: string): string {
  if (state === "cutOff") return `${address} is cut off from etcd`;
  if (state !== "standby") return `${address} is ${state}`;
  const isNeighbour = hostOf(address) === hostOf(owner);
  return `${address} is ${isNeighbour ? "on the same host" : "out of reach"}`;
}

function ofMembers(facts: GroupFacts, owner: string): Survival {
  const others = facts.members.filter(({ address }) => address !== owner);
  const isHeir = (member: GroupMemberSnapshot): boolean =>
    member.state === "standby" &&
    missersOf(member, facts).length === 0 &&
    hostOf(member.address) !== hostOf(owner);
  if (others.some(isHeir)) return SURVIVES;
  if (others.some(({ state }) => state === "unknown")) return { survives: null, reasons: [] };
  if (others.length === 0) {
    const remedy = "Start another on a second host, with a copy of the store.";
    return verdict(false, `${owner} is the only member.`, remedy);
  }
  return verdict(
    false,
    `No member could take over from ${owner}: ${others.map((it) => whyNoHeir(it, owner)).join(", ")}.`,
    "Bring a member back, or start one on another host.",
  );
}

export function isInMajority({ state }: EtcdEndpointSnapshot): boolean {
  return state === "leader" || state === "follower";
}

/** The host of each member of etcd that works, by its id. */
export function workingEtcd({ endpoints }: EtcdSnapshot): Map<string, string> {
  const working = endpoints.filter(isInMajority);
  return new Map(working.map(({ memberId, url }) => [memberId ?? url, hostOf(url)]));
}

function ofEtcd(etcd: EtcdSnapshot): Survival {
  const { size, endpoints } = etcd;
  if (size === null) return { survives: null, reasons: [] };
  const working = workingEtcd(etcd);
  const failed = new Map(
    endpoints
      .filter(({ state }) => state === "down" || state === "noLeader")
      .map(({ memberId, url }) => [memberId ?? url, url] as const)
      .filter(([id]) => !working.has(id)),
  );
  const hosts = [...working.values()];
  const countOn = (host: string): number => hosts.filter((it) => it === host).length;
  const [fullest = ""] = [...hosts].sort((a, b) => countOn(b) - countOn(a));
  const lossMax = Math.max(1, countOn(fullest));
  const needed = majorityOf(size);
  if (working.size - lossMax >= needed) return SURVIVES;
  const unseen = Math.max(0, size - working.size - failed.size);
  if (working.size + unseen - lossMax >= needed) {
    const problem = `This member sees only ${size - unseen} of etcd's ${size} members, so it cannot tell whether etcd could lose one.`;
    return verdict(null, problem, "Give --etcd the URL of each member of etcd.");
  }
  const needs = `etcd needs ${needed} of its ${counted(size, "member")}`;
  const spread = "Run etcd on three hosts or more.";
  if (working.size + unseen > needed)
    return verdict(false, `${needs}, and ${lossMax} are on the host ${fullest}.`, spread);
  if (failed.size === 0 || size === needed) return verdict(false, `${needs}.`, spread);
  const urls = [...failed.values()].join(", ");
  return verdict(false, `${needs}, and does not work at ${urls}.`, "Bring etcd back there.");
}

export function survivalOf(facts: GroupFacts): Survival {
  const { owner, members, etcd } = facts;
  const states = members.map(({ state }) => state);
  const hasRivals = states.includes("alone") || states.filter((it) => it === "owner").length > 1;
  if (owner === null || hasRivals) return { survives: false, reasons: [] };
  // What a member that is cut off sees of the others is no guide.
  if (!etcd.writable) return { survives: null, reasons: [] };
  const parts = [ofMembers(facts, owner), ofEtcd(etcd)];
  const verdicts = parts.map(({ survives }) => survives);
  const survives = verdicts.includes(false) ? false : verdicts.includes(null) ? null : true;
  const worst = parts.filter((part) => part.survives === survives);
  return { survives, reasons: worst.flatMap(({ reasons }) => reasons) };
}
