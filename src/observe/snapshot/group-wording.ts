/** What the text of status, the page and the doctor all say of a group. */
import { counted } from "../../pure/words.js";
import type { Grade } from "./grade.js";
import type { EtcdEndpointSnapshot, GroupMemberSnapshot, GroupSnapshot } from "./group.js";
import { ageInWords } from "./wording.js";

export interface Entry {
  readonly name: string;
  readonly grade: Grade;
  readonly state: string;
  readonly details: readonly string[];
}

const MEMBER_STATES: Readonly<Record<GroupMemberSnapshot["state"], [Grade, string]>> = {
  owner: ["ok", "owner"],
  standby: ["ok", "standby"],
  cutOff: ["atRisk", "cut off from etcd"],
  stopped: ["warning", "stopped"],
  lost: ["down", "lost"],
  alone: ["atRisk", "runs alone, without --etcd"],
  unknown: ["unknown", "not known"],
};

const ENDPOINT_STATES: Readonly<Record<EtcdEndpointSnapshot["state"], [Grade, string]>> = {
  leader: ["ok", "leader"],
  follower: ["ok", "follower"],
  noLeader: ["atRisk", "not in a majority"],
  foreign: ["atRisk", "of another etcd cluster"],
  down: ["down", "down"],
  untried: ["unknown", "not tried yet"],
};

export function memberEntries(group: GroupSnapshot): Entry[] {
  const { self, relayedConnections: relayed, heldConnections: held } = group;
  return group.members.map(({ address, state, version, linkFault }) => {
    // A later release may have more states.
    const [grade, words] = MEMBER_STATES[state] ?? ["unknown", state];
    const isOwn = address === self;
    const details = [
      isOwn && "this member",
      grade === "ok" && linkFault !== null && "out of reach from here",
      isOwn && relayed > 0 && `passes on ${counted(relayed, "connection")}`,
      isOwn && held > 0 && `holds ${counted(held, "connection")}`,
      version !== null && `castvote ${version}`,
    ].filter((it) => it !== false);
    const isDoubtful = grade === "ok" && linkFault !== null;
    return { name: address, grade: isDoubtful ? "warning" : grade, state: words, details };
  });
}

export function endpointEntries({ etcd }: GroupSnapshot): Entry[] {
  return etcd.endpoints.map(({ url, state, version }) => {
    const [grade, words] = ENDPOINT_STATES[state] ?? ["unknown", state];
    return { name: url, grade, state: words, details: version ? [`etcd ${version}`] : [] };
  });
}

/** `now` is the snapshot's time. */
export function ownerInWords({ self, owner, ownerSince }: GroupSnapshot, now: string): string {
  const age = ageInWords(ownerSince, now);
  if (owner === null) return `This member knows of no owner. That began ${age}.`;
  return owner === self
    ? `This member is the owner, and decides the votes. It took over ${age}.`
    : `The owner is ${owner}, which decides the votes.`;
}

/** Undefined without an owner, when there is nothing left to survive. */
export function survivalInWords({ owner, survivesLoss }: GroupSnapshot): string | undefined {
  if (owner === null) return undefined;
  if (survivesLoss === null)
    return "It is not known whether the group would survive losing a host.";
  return survivesLoss
    ? "The group would survive losing any one host."
    : "The group would NOT survive losing another host.";
}

export function etcdInWords({ etcd: { writable, writeMs, size } }: GroupSnapshot): string {
  const members = size === null ? "" : `It has ${counted(size, "member")}. `;
  if (!writable) return `${members}This member CANNOT write to it.`;
  return `${members}${writeMs === null ? "Writes go through" : `The last write took ${Math.ceil(writeMs)} ms`}.`;
}
