/** Finds a way to the other nodes, among those that the cluster already has. */
import { COROSYNC_CONF } from "../../corosync-conf/path.js";
import { SSH_HOST } from "../../pki/remote.js";
import { errorMessage } from "../../pure/errors.js";
import { labelOf, type Peer } from "../core/survey.js";
import { CastvoteNode, stepsThrough } from "./castvote-node.js";
import type { ClusterNode } from "./node.js";
import { findPcsd } from "./pcsd.js";
import { PcsdNode } from "./pcsd-node.js";
import { isProxmox, proxmoxSsh } from "./proxmox.js";
import { type Shell, sshShell } from "./shell.js";
import { StandIn } from "./stand-in.js";
import type { Service } from "./steps.js";
import { describeStock, StockNode } from "./stock-node.js";

/** `way` completes "node 2, ...". Without a node, it is why there is none. */
export interface Reached {
  readonly node?: ClusterNode;
  readonly way: string;
}

async function findShell(peer: Peer): Promise<Shell> {
  const { hosts, options } = isProxmox() ? proxmoxSsh(peer) : { hosts: [], options: [] };
  const candidates = new Set(
    [...hosts, peer.name ?? "", ...peer.addresses].filter((host) => SSH_HOST.test(host)),
  );
  const tries = [...candidates].map(async (host) => {
    const shell = sshShell(host, options);
    // A name may lead to another machine than the one that corosync means.
    const shown = await shell("corosync-cmapctl -g runtime.votequorum.this_node_id 2>&1 || true");
    if (shown.trim().endsWith(`= ${peer.id}`)) return shell;
    throw new Error(`the corosync at ${host} is not ${labelOf(peer)}.`);
  });
  return Promise.any(tries).catch((all: AggregateError) => {
    throw new Error(errorMessage(all.errors.at(-1) ?? "it has no usable name."));
  });
}

async function bySsh(peer: Peer, confFile: string, standIn: StandIn): Promise<Reached> {
  const shell = await findShell(peer);
  const step = stepsThrough(shell);
  const installation = await step("describe", {}).catch(() => undefined);
  if (installation)
    return {
      node: new CastvoteNode(peer, shell, confFile, installation, step),
      way: "through ssh",
    };
  const node = new StockNode(peer, shell, confFile, await describeStock(shell), standIn);
  return { node, way: "through ssh, with stock's programs" };
}

/** ssh comes first, since with it a node can be checked fully and makes its own key. */
export async function reach(peer: Peer, confFile: string, { settings }: Service): Promise<Reached> {
  const standIn = new StandIn(peer.id, settings);
  try {
    return await bySsh(peer, confFile, standIn);
  } catch (sshError) {
    const pcsd =
      confFile === COROSYNC_CONF ? await findPcsd(peer.name ?? peer.addresses[0] ?? "") : undefined;
    if (!pcsd) return { way: errorMessage(sshError) };
    return pcsd("get_quorum_info").then(
      () => ({ node: new PcsdNode(peer, pcsd, standIn), way: "through pcsd" }),
      (error: unknown) => ({ way: errorMessage(error) }),
    );
  }
}
