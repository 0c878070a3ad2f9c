/** The corosync.conf of the demo's cluster. */
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import type { QuorumSettings } from "../qdevice/corosync/memory-node.js";
import { LOOPBACK } from "./relay.js";

export const CLUSTER_NAME = "demo";

export const QUORUM: QuorumSettings = {
  nodeCount: 2,
  deviceVotes: 1,
  // Half the default: short enough to watch, and long enough for a busy machine.
  timeoutMs: 5000,
  syncTimeoutMs: 30_000,
  waitForAll: false,
};

/** A takeover must fit into a lease, so a group needs the default timeout. */
export const GROUP_QUORUM: QuorumSettings = { ...QUORUM, timeoutMs: 10_000 };

/** The node's heuristic passes for as long as `healthFile` exists. */
export function cmapOf(arbitratorPort: number, healthFile: string): CmapSnapshot {
  const quotedFile = `"${healthFile.replace(/["\\]/g, "\\$&")}"`;
  const keys = {
    "totem.cluster_name": CLUSTER_NAME,
    "nodelist.node.0.nodeid": 1,
    "nodelist.node.0.ring0_addr": "127.0.0.1",
    "nodelist.node.1.nodeid": 2,
    "nodelist.node.1.ring0_addr": "127.0.0.2",
    "quorum.provider": "corosync_votequorum",
    "quorum.device.model": "net",
    "quorum.device.votes": QUORUM.deviceVotes,
    "quorum.device.timeout": QUORUM.timeoutMs,
    "quorum.device.sync_timeout": QUORUM.syncTimeoutMs,
    "quorum.device.net.host": LOOPBACK,
    "quorum.device.net.port": arbitratorPort,
    "quorum.device.net.tls": "required",
    "quorum.device.net.algorithm": "ffsplit",
    "quorum.device.heuristics.mode": "on",
    "quorum.device.heuristics.interval": 1000,
    "quorum.device.heuristics.timeout": 10_000,
    "quorum.device.heuristics.exec_health": String.raw`/bin/sh -c "test -e \"$0\"" ` + quotedFile,
  };
  return new Map(Object.entries(keys).map(([key, value]) => [key, String(value)]));
}

/** The first member is `host`, and each of the others a `host_NAME`. */
export function groupCmapOf(memberPorts: readonly number[], healthFile: string): CmapSnapshot {
  const [first = 0, ...others] = memberPorts;
  return new Map([
    ...cmapOf(first, healthFile),
    ["quorum.device.timeout", String(GROUP_QUORUM.timeoutMs)],
    ...others.map(
      (port, index) => [`quorum.device.net.host_${index + 2}`, `${LOOPBACK}:${port}`] as const,
    ),
  ]);
}
