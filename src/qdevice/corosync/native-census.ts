/** Corosync's count of the votes, for whoever has no device registered. It only reads. */
import { KeyReader } from "../../corosync-conf/rules/key-reader.js";
import { readNodes } from "../../corosync-conf/rules/nodes.js";
import type { CmapSnapshot } from "../../corosync-conf/rules/cmap.js";
import type { Tally } from "../../observe/snapshot/snapshot.js";
import type { Census } from "./corosync.js";
import type { Bindings } from "./native-attachment.js";
import { CmapClient } from "./native-cmap.js";
import { ServiceConnection } from "./native-connection.js";
import { CS } from "./native-errors.js";
import { INFO, INFO_FLAGS, LOCAL_NODE, STATE_MEMBER, tallyIn } from "./native-votequorum.js";

export async function readCmap(
  { libraries, cmap }: Bindings,
  tryAgainMax: number,
): Promise<CmapSnapshot> {
  const client = new CmapClient(libraries, cmap, tryAgainMax);
  try {
    await client.open();
  } finally {
    await client.connection.close();
  }
  return client.mirror.takeBaseline();
}

/** Those of these nodes that are in this ring. */
export async function readMembers(
  connection: ServiceConnection,
  { getInfo }: Bindings["votequorum"],
  nodeIds: readonly number[],
): Promise<Tally["members"]> {
  const members = [];
  for (const nodeId of new Set(nodeIds)) {
    const info = new Uint32Array(INFO.words);
    const known = (await connection.request(getInfo, nodeId, info)) === CS.OK;
    if (known && info[INFO.state] === STATE_MEMBER) members.push(...tallyIn(info).members);
  }
  return members;
}

/** Rejects with the cause, and stays pending while corosync hangs or changes its membership. */
export async function takeCensus(bindings: Bindings, tryAgainMax: number): Promise<Census> {
  const { libraries, votequorum } = bindings;
  const cmap = await readCmap(bindings, tryAgainMax);
  const nodes = readNodes(new KeyReader(cmap), new Map());
  const connection = new ServiceConnection(libraries, votequorum, tryAgainMax);
  try {
    await connection.open(null);
    const own = new Uint32Array(INFO.words);
    await connection.demand(votequorum.getInfo, [LOCAL_NODE, own]);
    const nodeIds = nodes.flatMap((node) => node.nodeId ?? []);
    const members = await readMembers(connection, votequorum, nodeIds);
    return {
      cmap,
      nodes,
      nodeId: Number(own[INFO.nodeId]),
      quorate: (Number(own[INFO.flags]) & INFO_FLAGS.quorate) !== 0,
      totalVotes: Number(own[INFO.totalVotes]),
      tally: { ...tallyIn(own), members },
    };
  } finally {
    await connection.close();
  }
}
