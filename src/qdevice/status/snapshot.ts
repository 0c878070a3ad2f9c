/** The node at one moment, as plain JSON. */
import type { DeviceSnapshot, HeuristicsSnapshot, Tally } from "../../observe/snapshot/snapshot.js";
import { formatRing } from "../../protocol/values.js";
import type { Device } from "../core/device.js";
import type { LinksSnapshot } from "./links-snapshot.js";

export function heuristicsSnapshot(device: Device, nowMs: number): HeuristicsSnapshot {
  const { last, running } = device.heuristics;
  return {
    mode: device.config.heuristics.mode,
    running: running !== undefined,
    result: last?.outcome.result ?? null,
    ageMs: last ? Math.round(nowMs - last.atMs) : null,
    commands: (last?.outcome.commands ?? []).map((command) => ({
      ...command,
      durationMs: Math.round(command.durationMs),
    })),
  };
}

export function deviceSnapshot(
  device: Device,
  links: LinksSnapshot,
  tally: Tally | null,
  nowMs: number,
): DeviceSnapshot {
  const { config, ring } = device;
  const { session, echoes, lastFailure } = device.link;
  const roundTripMs = session && echoes.lastRoundTripMs;
  return {
    cluster: config.clusterName,
    nodeId: device.identity.nodeId,
    algorithm: config.algorithm,
    configuredNodes: config.nodes.map(({ nodeId }) => nodeId),
    ring: ring ? { id: formatRing(ring.ringId), members: ring.members } : null,
    quorate: device.quorum.quorate,
    expectedVotes: device.expectedVotes,
    tally,
    link: {
      connected: session !== undefined,
      since: session ? new Date(Date.now() - (nowMs - session.sinceMs)).toISOString() : null,
      tls: session?.tls ?? false,
      leases: session?.leases ?? false,
      roundTripMs: roundTripMs === undefined ? null : Number(roundTripMs.toFixed(3)),
      failure: session ? null : (lastFailure ?? null),
    },
    ...links,
    heuristics: heuristicsSnapshot(device, nowMs),
  };
}
