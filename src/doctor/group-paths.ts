/** On a node whose arbitrator is a group: would its paths outlast any one member? */
import type { GroupOptions } from "../protocol/messages.js";
import { HOST_KEY } from "../corosync-conf/rules/hosts.js";
import { lookUp } from "../runtime/lookup.js";
import type { Report } from "./steps.js";

/** Each lookup is a process, and the list comes from the network. */
const MEMBERS_READ_MAX = 8;

export interface TriedPath {
  /** As corosync.conf has it. */
  readonly host: string;
  readonly port: number;
  /** Undefined if the name did not resolve. */
  readonly address?: string;
}

/** Whether every path ends at this member, given as `HOST:PORT`. */
async function takesAll(
  member: string,
  paths: readonly TriedPath[],
  waitMs: number,
): Promise<boolean> {
  const [, host, port] = /^\[?([\w.:%][\w.:%-]*?)\]?:(\d+)$/.exec(member.toLowerCase()) ?? [];
  if (host === undefined || paths.some((path) => path.port !== Number(port))) return false;
  const names = [host, ...(await lookUp(host, { waitMs }).catch(() => []))];
  return paths.every(
    (path) => names.includes(path.address ?? "") || path.host.toLowerCase() === host,
  );
}

/** Returns whether this node would still be served after the loss of the member that it uses. */
export async function examineGroupPaths(
  { groupOwner, groupMembers = "" }: GroupOptions,
  paths: readonly TriedPath[],
  waitMs: number,
  report: Report,
): Promise<boolean> {
  const members = groupMembers.split(" ").filter(Boolean).slice(0, MEMBERS_READ_MAX);
  const working = members.length > 0 ? ` Working members: ${members.join(", ")}.` : "";
  report("ok", "group", `The arbitrator is a group, and its owner is ${groupOwner}.${working}`);
  if (members.length < 2) {
    report("warn", "group", "No other member could take over. Run `castvote status` on the owner.");
    return false;
  }
  const verdicts = await Promise.all(members.map((member) => takesAll(member, paths, waitMs)));
  const only = members.find((_, at) => verdicts[at]);
  if (only === undefined) return true;
  report(
    "warn",
    "group",
    `This node reaches the group only through the member ${only}, so it would lose the vote with that host.\n` +
      `Add the other members as ${HOST_KEY}_NAME, or set host to a name or a load balancer that leads to all of them.`,
  );
  return false;
}
