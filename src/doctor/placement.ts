/** Whether the arbitrator runs on one of the cluster's own nodes. */
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import { nodeAt } from "../corosync-conf/rules/names.js";
import { nodeOfArbitrator } from "../qdevice/status/arbitrator-host.js";
import { lookUp } from "../runtime/lookup.js";

/** Each is a process. Further nodes are compared by what the file says of them. */
const NODES_LOOKED_UP_MAX = 8;

/** The node at one of the arbitrator's `addresses`. `ownId` is this host's, if that is known. */
export async function findHostNode(
  config: DeviceConfig,
  addresses: readonly string[],
  ownId: number | undefined,
  waitMs: number,
): Promise<number | undefined> {
  const named = nodeOfArbitrator(config, addresses, ownId);
  if (named !== undefined) return named;
  const others = config.nodeHosts
    .filter(({ nodeId }) => nodeId !== ownId)
    .slice(0, NODES_LOOKED_UP_MAX);
  const resolved = await Promise.all(
    others.map(async ({ nodeId, hosts }) => {
      const found = [...new Set(hosts)].map((name) => lookUp(name, { waitMs }).catch(() => []));
      return { nodeId, hosts: (await Promise.all(found)).flat() };
    }),
  );
  return nodeAt(resolved, ...addresses);
}
