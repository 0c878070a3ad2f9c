/** The paths, the lease and the promise at one moment, as plain JSON. */
import type { PathSnapshot, PathState, DeviceSnapshot } from "../../observe/snapshot/snapshot.js";
import type { Device } from "../core/device.js";
import { causeOf } from "../core/link/fault.js";
import { cautionsOf } from "../core/link/session.js";
import type { PathChooser } from "../core/paths/chooser.js";
import { endpointOf, type Path } from "../core/paths/path.js";
import { doubtAbout } from "../core/paths/same-arbitrator.js";
import type { Peers } from "../core/paths/peers.js";
import { peersSnapshot } from "./peers.js";

export type LinksSnapshot = Pick<
  DeviceSnapshot,
  "hasVote" | "reason" | "leaseLeftMs" | "promise" | "cautions" | "paths" | "peers"
>;

function stateOf(path: Path, { current }: PathChooser, { link }: Device): PathState {
  if (path.trust === "foreign" || path.trust === "anonymous") return path.trust;
  if (path === current) return link.session ? "active" : "connecting";
  return path.health === "up" ? "ready" : path.health;
}

/** An answer clears a path's failure, though the refusal that ended the last attempt comes later. */
function failureOf(path: Path, { current }: PathChooser, { link }: Device): string | undefined {
  if (path.failure) return causeOf(path.failure);
  const earlier = path === current ? link.lastFailure : undefined;
  return earlier && `the last attempt failed: ${earlier}`;
}

function unlistedNote(path: Path, { paths }: PathChooser): string | undefined {
  if (paths.includes(path)) return undefined;
  return (
    `the name ${path.source.host} no longer gives this address. The node moves once another ` +
    "arbitrator answers under that name, and the cluster has quorum without the vote."
  );
}

function pathsOf(chooser: PathChooser, device: Device): PathSnapshot[] {
  // An address that has left DNS is still shown while it is in use.
  const paths = [...new Set([...chooser.paths, chooser.current ?? []].flat())];
  return chooser.hosts.flatMap((host): PathSnapshot[] => {
    const { key } = host;
    const failure = host.failure && causeOf(host.failure);
    if (host.addresses.length === 0) {
      const endpoint = endpointOf(host.host, host.port);
      return [{ key, endpoint, state: "unresolved", notes: failure ? [failure] : [] }];
    }
    return paths
      .filter(({ source }) => source === host)
      .map((path) => ({
        key,
        endpoint: path.endpoint,
        state: stateOf(path, chooser, device),
        notes: [
          doubtAbout(path),
          unlistedNote(path, chooser),
          failureOf(path, chooser, device),
          failure,
        ].flatMap((note) => note ?? []),
      }));
  });
}

function promiseOf({ link }: Device, { paths, current }: PathChooser): LinksSnapshot["promise"] {
  // Another node may never have seen both arbitrators, and be using the second.
  if (paths.some(({ trust }) => trust === "foreign")) return "broken";
  if (link.session === undefined) return "unconfirmed";
  if (!link.session.leases) return "broken";
  return current?.trust === "trusted" ? "holds" : "unconfirmed";
}

export function linksSnapshot(
  device: Device,
  chooser: PathChooser,
  peers: Peers,
  nowMs: number,
): LinksSnapshot {
  const { ballot, link, config } = device;
  const inConflict = peers.differences.some(({ conflict }) => conflict);
  return {
    hasVote: ballot.castsVote,
    reason: ballot.reason,
    leaseLeftMs: Math.floor(ballot.leaseLeftMs(nowMs)),
    promise: inConflict ? "broken" : promiseOf(device, chooser),
    cautions: link.session ? cautionsOf(link.session, config) : [],
    paths: pathsOf(chooser, device),
    peers: peersSnapshot(peers, device),
  };
}
