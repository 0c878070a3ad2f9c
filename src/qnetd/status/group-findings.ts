/** What is wrong with a group of arbitrators, as one member sees it. Causes stand before effects. */
import type {
  EtcdEndpointSnapshot,
  EtcdSnapshot,
  GroupFacts,
  GroupMemberSnapshot,
} from "../../observe/snapshot/group.js";
import { finding, splitAdvice, worstFirst, type Finding } from "../../pure/finding.js";
import { majorityOf } from "../../pure/majority.js";
import { commandFor } from "../core/advice.js";
import { isWorking, missersOf, survivalOf, workingEtcd } from "./group-survival.js";

/** The owner's time to live, an election in etcd, and some to spare. */
const TAKEOVER_MS_MAX = 10_000;
/** An eighth of the owner's time to live, which is also the pause between its renewals. */
const SLOW_WRITE_MS = 500;

const SEE_ETCD = "Check etcd with `etcdctl endpoint health --cluster`.";

function addressesIn({ members }: GroupFacts, state: GroupMemberSnapshot["state"]): string[] {
  return members.filter((member) => member.state === state).map(({ address }) => address);
}

function endpointFault({ url, fault }: EtcdEndpointSnapshot): string[] {
  if (fault === null) return [];
  const { problem } = splitAdvice(fault);
  return [problem.includes(url) ? problem : `${url}: ${problem}`];
}

/** Why this member's writes fail. */
function etcdCause(etcd: EtcdSnapshot): Omit<Finding, "code" | "severity"> {
  const { size, endpoints, fault } = etcd;
  const told = splitAdvice(fault ?? "etcd has not answered yet.");
  const evidence = endpoints.flatMap(endpointFault).filter((it) => it !== told.problem);
  const answering = endpoints.filter(({ state }) => state === "noLeader").length;
  if (answering === 0 || workingEtcd(etcd).size > 0)
    return { problem: told.problem, remedy: told.remedy || SEE_ETCD, evidence };
  const needs = size === null ? "" : `: it needs ${majorityOf(size)} of its ${size} members`;
  return {
    problem: `etcd has no majority that this member can reach${needs}.`,
    remedy: "Start etcd where it is down, or mend the network between its hosts.",
    evidence,
  };
}

function withoutOwner(facts: GroupFacts, ownerlessMs: number): Finding {
  const { etcd, members } = facts;
  const [alone] = addressesIn(facts, "alone");
  if (alone !== undefined) {
    return finding(
      "critical",
      "noOwner",
      `An arbitrator runs alone at ${alone}, without --etcd, so no member takes over. Only nodes that connect to it have the vote.`,
      `Once etcd works, restart that arbitrator with --etcd and --advertise. If its host is gone, run ${commandFor("dismiss", alone)}.`,
    );
  }
  const isLate = ownerlessMs >= TAKEOVER_MS_MAX;
  if (!etcd.writable && (isLate || etcd.fault !== null)) {
    const { problem, remedy, evidence } = etcdCause(etcd);
    const isIsolated = members.some(({ linkFault }) => linkFault !== null);
    const effect =
      "So this member knows of no owner, and nodes get no vote through it." +
      (isIsolated ? " Members that it cannot reach may still be working." : "");
    // While etcd elects a leader, its writes fail too.
    const severity = isLate ? "critical" : "warning";
    return finding(severity, "noOwner", `${problem} ${effect}`, remedy, ...evidence);
  }
  if (!isLate) {
    const problem = "The group is choosing an owner, which takes some seconds. Nodes wait for it.";
    return finding("note", "takeover", problem, "");
  }
  const unreached = members.filter((member) => isWorking(member) && member.linkFault !== null);
  if (unreached.length > 0) {
    return finding(
      "critical",
      "noOwner",
      `This member cannot reach ${unreached.map(({ address }) => address).join(" or ")}, which may be the owner. So nodes get no vote through this member.`,
      "Check the network and the firewall between the members.",
    );
  }
  return finding(
    "critical",
    "noOwner",
    "etcd takes writes, but no member has taken over yet, so nodes get no vote.",
    "After an outage of etcd, that takes some seconds. If it lasts, run `castvote events` on each member.",
  );
}

function ofOwner(facts: GroupFacts, nowEpochMs: number): Finding[] {
  const { self, owner, ownerSince, etcd } = facts;
  if (owner === null) return [withoutOwner(facts, nowEpochMs - Date.parse(ownerSince))];
  const findings: Finding[] = [];
  const owners = addressesIn(facts, "owner");
  if (owners.length > 1) {
    findings.push(
      finding(
        "critical",
        "twoOwners",
        `${owners.join(" and ")} each act as the owner, so a split could leave BOTH halves of a cluster quorate.`,
        "Stop all but one of them now. Then check that every member has the same --etcd and --etcd-prefix.",
      ),
    );
  }
  for (const alone of addressesIn(facts, "alone")) {
    findings.push(
      finding(
        "critical",
        "memberAlone",
        `An arbitrator runs alone at ${alone}, without --etcd, beside the owner ${owner}. A split could leave BOTH halves of a cluster quorate.`,
        "Stop that arbitrator now, and start it with --etcd and --advertise.",
      ),
    );
  }
  if (!etcd.writable && etcd.fault !== null) {
    const { problem, remedy, evidence } = etcdCause(etcd);
    const effect =
      owner === self
        ? "This member stops deciding votes within seconds, unless that ends."
        : "So this member could not take over.";
    findings.push(finding("warning", "etcdCutOff", `${problem} ${effect}`, remedy, ...evidence));
  }
  return findings;
}

function ofMember(member: GroupMemberSnapshot, facts: GroupFacts): Finding[] {
  const { address, state, linkFault } = member;
  const seen = linkFault === null ? [] : [linkFault];
  const dismiss = `If it is gone for good, run ${commandFor("dismiss", address)}.`;
  const warning = (code: string, problem: string, remedy: string, ...more: string[]): Finding[] => [
    finding("warning", code, problem, remedy, ...more),
  ];
  if (state === "lost") {
    const problem = `Member ${address} is lost: it neither writes to etcd nor answers on its port.`;
    return warning("memberLost", problem, `Check its host and its qnetd. ${dismiss}`, ...seen);
  }
  if (state === "stopped")
    return warning("memberStopped", `Member ${address} was stopped.`, `Start it again. ${dismiss}`);
  if (state === "cutOff" && facts.etcd.writable) {
    const problem = `Member ${address} runs, but has stopped writing to etcd, so it could not take over.`;
    return warning("memberCutOff", problem, "Run `castvote status` there for the cause.");
  }
  const missers = isWorking(member) ? missersOf(member, facts) : [];
  if (missers.length === 0) return [];
  return warning(
    "memberUnreachable",
    `The port of member ${address} cannot be reached from ${missers.join(", ")}.`,
    "If this lasts, check its --advertise and -l, and the firewall between the members.",
    ...seen,
  );
}

function ofEndpoint({ url, state, fault }: EtcdEndpointSnapshot): Finding[] {
  const found = (code: string, what: string, usualRemedy: string): Finding[] => {
    const { problem, remedy } = splitAdvice(fault ?? "");
    const cause = problem.includes(url) ? problem : `etcd at ${url} ${what}. ${problem}`.trim();
    return [finding("warning", code, cause, remedy || usualRemedy)];
  };
  if (state === "down") return found("etcdEndpointDown", "does not answer", "Start etcd there.");
  if (state === "noLeader")
    return found(
      "etcdEndpointDown",
      "is not in a majority",
      "Check the network between etcd's members.",
    );
  if (state !== "foreign") return [];
  return found(
    "etcdEndpointForeign",
    "is of another etcd cluster, and is not used",
    "Correct --etcd.",
  );
}

function ofEtcd({ writable, writeMs, endpoints, compactionFault }: EtcdSnapshot): Finding[] {
  // The finding about the failing writes has every endpoint's fault.
  if (!writable) return [];
  const findings = endpoints.flatMap(ofEndpoint);
  if (writeMs !== null && writeMs >= SLOW_WRITE_MS) {
    findings.push(
      finding(
        "warning",
        "etcdSlow",
        `The last write to etcd took ${Math.round(writeMs)} ms. If writes take seconds, the group loses its owner.`,
        "If this lasts, look at the load on etcd's disks, and at the network between its members.",
      ),
    );
  }
  if (compactionFault !== null) {
    const { problem, remedy } = splitAdvice(compactionFault);
    findings.push(
      finding(
        "warning",
        "etcdCompaction",
        `Old revisions cannot be dropped from etcd, so it grows until it refuses writes. ${problem}`,
        remedy || "Start etcd with --auto-compaction-retention=1h.",
      ),
    );
  }
  return findings;
}

function ofSurvival(facts: GroupFacts): Finding[] {
  const { survives, reasons } = survivalOf(facts);
  if (survives === true || reasons.length === 0) return [];
  const causes = reasons.map(({ problem }) => problem).join(" ");
  const remedy = reasons.map((it) => it.remedy).join(" ");
  if (survives === null) return [finding("note", "survivalUnknown", causes, remedy)];
  const problem = `${causes} So the group would NOT survive losing another host.`;
  return [finding("critical", "cannotLoseHost", problem, remedy)];
}

function ofVersions({ members }: GroupFacts): Finding[] {
  const known = members.filter((member) => isWorking(member) && member.version !== null);
  if (new Set(known.map(({ version }) => version)).size < 2) return [];
  return [
    finding(
      "note",
      "mixedVersions",
      "The members run different versions of castvote.",
      "Finish the upgrade, one member at a time.",
      ...known.map(({ address, version }) => `${address}: ${version}`),
    ),
  ];
}

export function groupFindings(facts: GroupFacts, nowEpochMs: number): Finding[] {
  return worstFirst([
    ...ofOwner(facts, nowEpochMs),
    ...ofSurvival(facts),
    ...facts.members.flatMap((member) => ofMember(member, facts)),
    ...ofEtcd(facts.etcd),
    ...ofVersions(facts),
  ]);
}

/** Undefined while a node that connects to this member is served. */
export function whyUnready(facts: GroupFacts, nowEpochMs: number): string | undefined {
  if (facts.ready || facts.awaitsTakeover) return undefined;
  return ofOwner(facts, nowEpochMs).at(-1)?.problem ?? "This member serves no node.";
}
