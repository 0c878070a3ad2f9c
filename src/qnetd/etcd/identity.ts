/** Decides which endpoints are the group's etcd, so that two etcds never pass for one. */
import type { Sighting } from "./endpoint.js";

/** One for each URL of `--etcd`. Undefined where nothing answers. */
type Sightings = readonly (Sighting | undefined)[];

/** Whether more than half of the endpoints are such. Two URLs of one member count once. */
function isMajority(sightings: Sightings, isSuch: (sighting: Sighting) => boolean): boolean {
  const seen = sightings.filter((it) => it !== undefined);
  const count = (some: readonly Sighting[]): number =>
    new Set(some.map((it) => `${it.clusterId} ${it.memberId}`)).size;
  return 2 * count(seen.filter(isSuch)) > count(seen) + sightings.length - seen.length;
}

/** The cluster id to hold to, once every endpoint has been tried. */
export function nextPin(pin: string | undefined, sightings: Sightings): string | undefined {
  const ids = [...new Set(sightings.flatMap((it) => it?.clusterId ?? []))];
  if (pin === undefined) return ids.length === 1 ? ids[0] : undefined;
  return ids.find((id) => isMajority(sightings, (it) => it.clusterId === id)) ?? pin;
}
