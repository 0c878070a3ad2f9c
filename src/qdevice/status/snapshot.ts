/** The node at one moment, as plain JSON. */
import type { DeviceSnapshot, HeuristicsSnapshot, Tally } from "../../observe/snapshot/snapshot.js";
import { formatRing } from "../../protocol/values.js";
import type { Device } from "../core/device.js";
import { findingOf } from "../core/link/fault.js";
import { endpointOf } from "../core/paths/path.js";
import type { LinksSnapshot } from "./links-snapshot.js";

export function heuristicsSnapshot(device: Device, nowMs: number): HeuristicsSnapshot {
  const { last, running } = device.heuristics;
  return {
    mode: device.config.heuristics.mode,
    running: running !== undefined,
    result: last?.outcome.result ?? null,
    ageMs: last ? Math.round(nowMs - last.atMs) : null,
    // One that was cut short has no result, and may well be healthy.
    commands: (last?.outcome.commands ?? [])
      .filter(({ cutShort }) => !cutShort)
      .map((command) => ({ ...command, durationMs: Math.round(command.durationMs) })),
  };
}

export function deviceSnapshot(
  device: Device,
  links: LinksSnapshot,
  tally: Tally | null,
  nowMs: number,
): DeviceSnapshot {
  const { config, ring } = device;
  const { session, echoes, outage, lastFailure } = device.link;
  const roundTripMs = session && echoes.lastRoundTripMs;
  const timeOf = (atMs: number | undefined): string | null =>
    atMs === undefined ? null : new Date(Date.now() - (nowMs - atMs)).toISOString();
  return {
    cluster: config.clusterName,
    nodeId: device.identity.nodeId,
    algorithm: config.algorithm,
    configuredNodes: config.nodes.map(({ nodeId }) => nodeId),
    nodeNames: config.nodeNames,
    ring: ring
      ? { id: formatRing(ring.ringId), members: ring.members, since: timeOf(device.ringSinceMs) }
      : null,
    winner: device.winner ?? null,
    quorate: device.quorum.quorate,
    expectedVotes: device.expectedVotes,
    tally,
    link: {
      connected: session !== undefined,
      since: timeOf(session?.sinceMs),
      tls: session?.tls ?? false,
      leases: session?.leases ?? false,
      roundTripMs: roundTripMs === undefined ? null : Number(roundTripMs.toFixed(3)),
      failure: lastFailure ?? null,
      fault: outage ? findingOf(outage.cause, endpointOf(config.host, config.port)) : null,
      downSince: timeOf(outage?.sinceMs),
    },
    ...links,
    heuristics: heuristicsSnapshot(device, nowMs),
  };
}
