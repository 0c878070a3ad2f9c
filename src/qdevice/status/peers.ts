/** The comparison with the other nodes, as status shows it. */
import type { PeersSnapshot } from "../../observe/snapshot/snapshot.js";
import type { Device } from "../core/device.js";
import type { Peers } from "../core/paths/peers.js";

export function peersSnapshot(peers: Peers, { ring, identity }: Device): PeersSnapshot {
  const others = ring?.members.filter((nodeId) => nodeId !== identity.nodeId) ?? [];
  return {
    compared: others.filter((nodeId) => peers.hasReportOf(nodeId)),
    uncompared: others.filter((nodeId) => !peers.hasReportOf(nodeId)),
    differences: peers.differences,
  };
}
