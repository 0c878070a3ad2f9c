/** Whether an address can lead to an arbitrator on a third machine. Stock runs with all of these. */
import { nodesInWords } from "../../pure/words.js";
import { doubtAbout, isLocal, parseAddress, shortName } from "./address.js";
import { oddCharacterIn } from "./characters.js";
import type { DeviceConfig } from "./device-config.js";
import { HOST_KEY } from "./hosts.js";
import type { KeyReader } from "./key-reader.js";
import { nodeAt } from "./names.js";

type Places = Pick<DeviceConfig, "host" | "furtherHosts" | "nodeHosts" | "nodeNames">;

const MOVE = "Run the arbitrator on a third machine, and give that one's address.";

export function checkPlacement(keys: KeyReader, places: Places): void {
  for (const { key, host } of [{ key: HOST_KEY, host: places.host }, ...places.furtherHosts]) {
    if (keys.refused(key)) continue;
    const fault = faultOfSpelling(host) ?? faultOfPlace(host, places);
    const namesake = nodeAt(places.nodeHosts, shortName(host)) ?? nodeWithShortName(host, places);
    if (fault !== undefined) keys.tolerate(key, fault);
    else if (namesake !== undefined && areApart(places)) {
      const node = nodesInWords([namesake], places.nodeNames);
      keys.warn(
        key,
        `But for its domain, ${host} is the name of ${node}. If they are one machine, losing it costs quorum. ${MOVE}`,
      );
    }
  }
}

function faultOfSpelling(host: string): string | undefined {
  const address = parseAddress(host);
  if (address === undefined) {
    return (
      oddCharacterIn("This value", host) ??
      `${JSON.stringify(host)} is neither a host name nor an address, so the arbitrator is never reached. Check its spelling.`
    );
  }
  if (address.family === 6 && /^fe[89ab]\w:/.test(address.text) && address.zone === undefined) {
    return (
      `${host} is link-local, and cannot be reached without naming an interface. Add the one ` +
      `that every node uses, as in ${host}%eth0, or give another address.`
    );
  }
  return doubtAbout(host, address);
}

function faultOfPlace(host: string, places: Places): string | undefined {
  if (!areApart(places)) return undefined;
  const nodeId = nodeAt(places.nodeHosts, host);
  if (nodeId !== undefined) {
    return (
      `${host} is ${nodesInWords([nodeId], places.nodeNames)} of this cluster. When that node ` +
      `fails, the arbitrator's vote goes with it, and the others can lose quorum. ${MOVE}`
    );
  }
  if (!isLocal(host)) return undefined;
  return (
    `${host} is loopback, so each node asks itself. If each runs an arbitrator, BOTH SIDES of a ` +
    `split can be quorate. ${MOVE} For a tunnel, give its end a name of its own in /etc/hosts.`
  );
}

/** Not a single node, nor a trial with all nodes on one machine. */
function areApart({ nodeHosts }: Places): boolean {
  return nodeHosts.length > 1 && !nodeHosts.every(({ hosts }) => hosts.some(isLocal));
}

function nodeWithShortName(host: string, { nodeHosts }: Places): number | undefined {
  const shortened = nodeHosts.map((node) => ({ ...node, hosts: node.hosts.map(shortName) }));
  return nodeAt(shortened, host);
}
