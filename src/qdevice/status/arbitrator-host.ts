import { hostname, networkInterfaces } from "node:os";
import { isLocal, shortName } from "../../corosync-conf/rules/address.js";
import type { DeviceConfig } from "../../corosync-conf/rules/device-config.js";
import { nodeAt } from "../../corosync-conf/rules/names.js";

/** What Debian's /etc/hosts gives to the host's own names. */
const OWN_NAME_ADDRESS = "127.0.1.1";

function isOwnAddress(address: string): boolean {
  const [bare] = address.toLowerCase().split("%");
  try {
    return Object.values(networkInterfaces()).some((own) => own?.some((it) => it.address === bare));
  } catch {
    // A confined daemon may not list them.
    return false;
  }
}

/**
 * The node on which the arbitrator runs, as far as this one can tell. Loopback may be the near end
 * of a tunnel, so it tells nothing unless a name of this host led there.
 */
export function nodeOfArbitrator(
  { host, nodeHosts }: DeviceConfig,
  addresses: readonly string[],
  ownId: number | undefined,
): number | undefined {
  if (isLocal(host)) return undefined;
  const named = nodeAt(nodeHosts, host);
  if (named !== undefined) return named;
  if (addresses.some(isLocal)) {
    const isOwnName = shortName(host).toLowerCase() === shortName(hostname()).toLowerCase();
    return isOwnName || addresses.includes(OWN_NAME_ADDRESS) ? ownId : undefined;
  }
  const isOwn = [host, ...addresses].some(isOwnAddress);
  return nodeAt(nodeHosts, ...addresses) ?? (isOwn ? ownId : undefined);
}
