/** What stands in the way of joining or leaving. Each function gives its objections, with remedies. */
import type { CmapSnapshot } from "../../corosync-conf/rules/cmap.js";
import { readRingTiming } from "../../corosync-conf/rules/ring-timing.js";
import { LOWER_TOKEN, proxmoxPause } from "../../corosync-conf/rules/watchdog.js";
import { sameNameIgnoringCase } from "../../protocol/values.js";
import { capitalized, counted } from "../../pure/words.js";
import { VERSION_KEY } from "./conf-change.js";
import {
  type Cluster,
  labelOf,
  labelsOf,
  type Peer,
  type QuorumReport,
  type Survey,
} from "./survey.js";

/** By their flags in corosync-quorumtool. */
const START_ONLY_OPTIONS = {
  AutoTieBreaker: "auto_tie_breaker",
  LastManStanding: "last_man_standing",
  AllowDownscale: "allow_downscale",
} as const;

const RESTART_ALL = "stop corosync on all nodes, and start it again";

function absentNodes(nodes: readonly Peer[], { members }: QuorumReport): Peer[] {
  return nodes.filter(({ id }) => !members.some((member) => member.id === id));
}

export function membershipObjections(nodes: readonly Peer[], quorum: QuorumReport): string[] {
  const absent = absentNodes(nodes, quorum).map(
    (node) =>
      `${capitalized(labelOf(node))} is down, or cut off from this node. Every node must get the ` +
      "same change. Start corosync there, or remove that node from the cluster.",
  );
  const unlisted = quorum.members.filter((member) => !nodes.some(({ id }) => id === member.id));
  const strangers = unlisted.map(
    ({ id }) =>
      `Node ${id} is a member, but this node's nodelist lacks it. List every node with its ` +
      'nodeid in corosync.conf on all nodes, and run "corosync-cfgtool -R".',
  );
  return [...absent, ...strangers];
}

export function joinObjections({ name, nodes, quorum }: Cluster, tokenName: string): string[] {
  if (name === undefined) {
    return [
      'This cluster has no name, and the arbitrator tells clusters apart by it. Put "cluster_name: ' +
        `${tokenName}" in the totem block on every node. Corosync reads it only at its start, so ${RESTART_ALL}.`,
    ];
  }
  if (!sameNameIgnoringCase(name, tokenName)) {
    return [
      `This token is for cluster "${tokenName}", but ${labelsOf(nodes.filter(({ id }) => id === quorum.nodeId)) || "this node"} ` +
        `is in cluster "${name}". On the arbitrator, run "castvote invite" with that name.`,
    ];
  }
  const uneven = nodes
    .filter(({ votes }) => votes !== 1)
    .map(
      (node) =>
        `${capitalized(labelOf(node))} has ${counted(node.votes, "vote")}. The arbitrator counts nodes, so ` +
        'each needs exactly one. Remove its quorum_votes on all nodes, and run "corosync-cfgtool -R".',
    );
  const lone =
    "This cluster has one node, and an arbitrator decides between two or more. Add the second node first.";
  return [...membershipObjections(nodes, quorum), ...uneven, ...(nodes.length === 1 ? [lone] : [])];
}

/** For a change that stops every node's daemon. */
export function dependenceObjections({ nodes, quorum }: Cluster): string[] {
  const own = quorum.members.reduce((sum, { votes }) => sum + votes, 0);
  if (!quorum.quorate || own >= quorum.needed) return [];
  const absent = absentNodes(nodes, quorum);
  const remedy =
    absent.length > 0
      ? `Bring back ${labelsOf(absent)} first.`
      : "Lower expected_votes or the device's votes first.";
  return [
    `Quorum depends on the arbitrator's vote just now: it needs ${quorum.needed} votes, and the ` +
      `nodes that are up have ${own} without it. Going on would stop the cluster. ${remedy}`,
  ];
}

export function leaveObjections(cluster: Cluster): string[] {
  const dependence = dependenceObjections(cluster);
  return dependence.length > 0 ? dependence : membershipObjections(cluster.nodes, cluster.quorum);
}

/** Each of these follows the node's name. */
export function nodeObjections(survey: Survey, file: CmapSnapshot): string[] {
  const startOnly = Object.entries(START_ONLY_OPTIONS)
    .filter(
      ([flag, option]) =>
        survey.quorum.flags.includes(flag) || (file.get(`quorum.${option}`) ?? "0") !== "0",
    )
    .map(
      ([, option]) =>
        `${option} is on, which rules out an arbitrator, and corosync reads it only at its start. ` +
        `Remove it from corosync.conf on every node, ${RESTART_ALL}.`,
    );
  const old = `it runs corosync ${survey.corosyncVersion}, and joining needs version 3. Upgrade it.`;
  const masked =
    'corosync-qdevice.service is masked. Run "systemctl unmask corosync-qdevice" there.';
  return [
    ...startOnly,
    ...(/^[12]\./.test(survey.corosyncVersion) ? [old] : []),
    ...(survey.unit === "masked" ? [masked] : []),
  ];
}

export function programObjections({ missingPrograms }: Survey): string[] {
  if (missingPrograms.length === 0) return [];
  return [
    `it lacks ${missingPrograms.join(", ")}. Install the packages corosync and castvote-qdevice there.`,
  ];
}

/** pmxcfs passes the file on only by its version, of which it takes the first mention. */
export function proxmoxObjections(conf: Buffer, file: CmapSnapshot): string[] {
  if (!(Number(file.get(VERSION_KEY)) > 0)) {
    return [
      'Proxmox passes corosync.conf on only if it has a version. Put "config_version: 1" in its totem block.',
    ];
  }
  const first = /config_version\s*:\s*(\d+)/.exec(conf.toString("latin1"))?.[1];
  if (Number(first) === Number(file.get(VERSION_KEY))) return [];
  return [
    "A comment in corosync.conf mentions config_version, which Proxmox takes for the real one. Remove that comment.",
  ];
}

export function proxmoxWatchdogObjection(
  running: CmapSnapshot,
  syncTimeoutMs: number,
): string | undefined {
  const pause = proxmoxPause(readRingTiming(running), syncTimeoutMs);
  if (pause === undefined) return undefined;
  const { problem, timeoutMs } = pause;
  return `${problem} ${timeoutMs === undefined ? LOWER_TOKEN : `Add --timeout ${timeoutMs}`}.`;
}
