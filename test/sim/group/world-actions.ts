/** Faults of a group, as actions on a world. Stock's world keeps its one healthy arbitrator. */
import { cut, split } from "../actions.js";
import type { Action } from "../story.js";
import { cutFromMembers } from "./actions.js";
import type { GroupFault } from "./faults.js";

export const onGroup =
  (fault: GroupFault): Action =>
  ({ world: { groupHost } }) => {
    if (groupHost === undefined) return undefined;
    const repairs = [groupHost.troubles.begin(fault), fault.action(groupHost.group, fault.host)];
    return () => repairs.forEach((repair) => repair());
  };

/**
 * Splits the cluster, and leaves one host with the nodes of segment 1. Under stock those are cut
 * off from the arbitrator. The repair leaves the cluster split.
 */
export const splitSites =
  (segments: readonly number[], hostIndex: number): Action =>
  (node) => {
    const { groupHost, timeline } = node.world;
    split(segments)(node);
    const nodes = node.world.nodes.filter(({ segment }) => segment === 1);
    if (groupHost === undefined) {
      const repairs = nodes.map(cut("both"));
      return () => repairs.forEach((repair) => repair());
    }
    const { group, sites, troubles } = groupHost;
    const site = { host: group.hosts[hostIndex]!, nodes, sinceMs: timeline.nowMs };
    sites.add(site);
    const repairs = [troubles.begin({ scope: "host" }), cutFromMembers(group, site.host)];
    return () => {
      sites.delete(site);
      repairs.forEach((repair) => repair());
    };
  };
