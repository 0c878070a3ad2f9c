/** Decides which endpoints are the group's etcd, so that two etcds never pass for one. */
import type { Sighting } from "./endpoint.js";
import { EtcdError } from "./error.js";

/**
 * A cluster id is a hash of the first members' peer URLs and the cluster token. So it outlasts a wipe
 * or a restore with the same flags, and every etcd with the default settings has this one.
 */
const DEFAULT_CLUSTER_ID = "cdf818194e3a8c32";
const ONE_CLUSTER = "Correct --etcd, so that it lists only members of one etcd cluster.";

/** One URL of `--etcd`. */
export interface View {
  readonly url: string;
  readonly sighting: Sighting | undefined;
}

/** Whether they are two etcds, although they have one cluster id. */
function areNamesakes(one: Sighting, other: Sighting): boolean {
  if (one === other || one.clusterId !== other.clusterId) return false;
  if (one.memberId === other.memberId) {
    const labels = [one, other].flatMap(
      ({ members }) => members?.find(({ id }) => id === one.memberId)?.label ?? [],
    );
    return one.clusterId === DEFAULT_CLUSTER_ID || new Set(labels).size > 1;
  }
  // As after --force-new-cluster. A member whose list merely lags has no leader of its own.
  const disowns = ({ members }: Sighting, { memberId }: Sighting): boolean =>
    members?.every(({ id }) => id !== memberId) ?? false;
  const shareLeader = one.leaderId !== undefined && one.leaderId === other.leaderId;
  const haveTwoLeaders = one.hasLeader && other.hasLeader && !shareLeader;
  return haveTwoLeaders && (disowns(one, other) || disowns(other, one));
}

/** Whether more than half of the URLs lead to this etcd. Two URLs of one member count once. */
function hasMajority(sighting: Sighting, views: readonly View[]): boolean {
  const agreeing = views.flatMap(({ sighting: other }) =>
    other?.clusterId === sighting.clusterId && !areNamesakes(sighting, other) ? other.memberId : [],
  );
  return new Set(agreeing).size > views.length - agreeing.length;
}

/** The cluster id to hold to. The first one needs the agreement of all that answer. */
export function nextPin(pin: string | undefined, views: readonly View[]): string | undefined {
  const sightings = views.flatMap(({ sighting }) => sighting ?? []);
  if (pin !== undefined) return sightings.find((it) => hasMajority(it, views))?.clusterId ?? pin;
  return views.some((view) => foreignFault(view, pin, views)) ? undefined : sightings[0]?.clusterId;
}

/** Why no transaction may go to an endpoint that answers. */
export function foreignFault(
  { url, sighting }: View,
  pin: string | undefined,
  views: readonly View[],
): EtcdError | undefined {
  if (sighting === undefined) return undefined;
  const { clusterId } = sighting;
  const refusal = (message: string): EtcdError => new EtcdError("refused", message, true);
  if (pin !== undefined && clusterId !== pin) {
    return refusal(
      `The etcd at ${url} is of cluster ${clusterId}, and this group's is ${pin}. ${ONE_CLUSTER} If etcd was rebuilt, start more than half of those.`,
    );
  }
  const other = views.find((view) => view.sighting && view.sighting.clusterId !== clusterId);
  if (pin === undefined && other) {
    return refusal(
      `${url} and ${other.url} are of different etcd clusters, ${clusterId} and ${other.sighting?.clusterId}. ${ONE_CLUSTER}`,
    );
  }
  const namesake = views.find((view) => view.sighting && areNamesakes(sighting, view.sighting));
  if (namesake === undefined || (pin !== undefined && hasMajority(sighting, views)))
    return undefined;
  return refusal(
    `${url} and ${namesake.url} have the same cluster id, but each seems to be an etcd of its own, as after a default install or --force-new-cluster. Make them members of one cluster, which \`etcdctl member list\` shows.`,
  );
}
