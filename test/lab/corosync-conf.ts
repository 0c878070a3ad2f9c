import { addressOf, ARBITRATOR_NUMBER, type NetworkNumber } from "./network.js";

export const DEFAULT_CLUSTER_NAME = "lab";
export const DEFAULT_TIMEOUT_MS = 2500;

/**
 * Knet waits up to ten times its ping timeout before it marks a link down, which at the lab's token
 * can be after the split has healed, and then parts the nodes again. A short stall does the same.
 * With this timeout no link ever goes down, and the token alone decides the membership.
 */
const KNET_PING_TIMEOUT_MS = 3_600_000;
const KNET_PING_INTERVAL_MS = 200;
/**
 * Knet's search for the MTU waits out that timeout on a split link, holding a lock that a reload
 * or a shutdown can then hang on. With a fixed MTU there is no search.
 */
const KNET_MTU_BYTES = 1500;

type Keys = Record<string, string | number | undefined>;

/** What goes into corosync.conf. The default timeouts keep a scenario to seconds. */
export interface ClusterSettings {
  clusterName?: string;
  /** Default ffsplit. */
  algorithm?: "ffsplit" | "lms" | "2nodelms" | "test";
  /** A number is a node id. */
  tieBreaker?: "lowest" | "highest" | number;
  /** Default required, so that no test falls back to plaintext unnoticed. */
  tls?: "on" | "off" | "required";
  /** Default 2,500. */
  timeoutMs?: number;
  /** Default three times `timeoutMs`. */
  syncTimeoutMs?: number;
  /** Default 1,000, for any number of nodes. */
  tokenMs?: number;
  /** Commands by name. Every node runs the same ones, but sees its own /run. */
  heuristics?: { mode: "on" | "sync" | "off"; commands: Record<string, string> };
  /** One id per node, by default its number. "derived" leaves them to corosync, over udpu. */
  nodeIds?: readonly number[] | "derived";
  /** Default 0. With 1, nodes have a ring1_addr alone. */
  ring?: NetworkNumber;
  /** The numbers of the nodes in the node list. Default all. */
  listed?: readonly number[];
  /** Further keys by their dotted names. They override the rest, and undefined removes one. */
  conf?: Keys;
}

export function nodeIdOf(nodeNumber: number, { nodeIds }: ClusterSettings): number {
  if (nodeIds !== "derived") return nodeIds?.[nodeNumber - 1] ?? nodeNumber;
  return Buffer.from(addressOf(nodeNumber).split(".").map(Number)).readUInt32BE();
}

function keysOf(settings: ClusterSettings): Keys {
  const { algorithm = "ffsplit", timeoutMs = DEFAULT_TIMEOUT_MS, ring = 0, heuristics } = settings;
  const commands = Object.entries(heuristics?.commands ?? {}).map(
    ([name, command]) => [`quorum.device.heuristics.exec_${name}`, command] as const,
  );
  return {
    "totem.version": 2,
    "totem.cluster_name": settings.clusterName ?? DEFAULT_CLUSTER_NAME,
    // knet insists on explicit ids.
    "totem.transport": settings.nodeIds === "derived" ? "udpu" : "knet",
    "totem.token": settings.tokenMs ?? 1000,
    "totem.token_coefficient": 0,
    "totem.knet_mtu": KNET_MTU_BYTES,
    "totem.interface.linknumber": ring,
    "totem.interface.knet_ping_interval": KNET_PING_INTERVAL_MS,
    "totem.interface.knet_ping_timeout": KNET_PING_TIMEOUT_MS,
    "system.sched_rr": "no",
    "system.move_to_root_cgroup": "no",
    "system.allow_knet_handle_fallback": "yes",
    "logging.to_stderr": "yes",
    "logging.to_syslog": "no",
    "logging.timestamp": "hires",
    "quorum.provider": "corosync_votequorum",
    "quorum.device.model": "net",
    "quorum.device.votes": algorithm === "lms" ? undefined : 1,
    "quorum.device.timeout": timeoutMs,
    "quorum.device.sync_timeout": settings.syncTimeoutMs ?? 3 * timeoutMs,
    "quorum.device.net.host": addressOf(ARBITRATOR_NUMBER),
    "quorum.device.net.algorithm": algorithm,
    "quorum.device.net.tie_breaker": settings.tieBreaker,
    "quorum.device.net.tls": settings.tls ?? "required",
    "quorum.device.heuristics.mode": heuristics?.mode,
    ...Object.fromEntries(commands),
    ...settings.conf,
  };
}

function section(name: string, lines: readonly string[]): string[] {
  return [`${name} {`, ...lines.map((line) => `  ${line}`), "}"];
}

function nest(keys: Keys): string[] {
  const lines: string[] = [];
  const sections = new Map<string, Keys>();
  for (const [key, value] of Object.entries(keys)) {
    if (value === undefined) continue;
    const [head = key, ...rest] = key.split(".");
    if (rest.length === 0) lines.push(`${key}: ${value}`);
    else sections.set(head, { ...sections.get(head), [rest.join(".")]: value });
  }
  return [...lines, ...[...sections].flatMap(([name, inner]) => section(name, nest(inner)))];
}

export function renderCorosyncConf(
  nodeNumbers: readonly number[],
  settings: ClusterSettings,
): string {
  const { ring = 0 } = settings;
  const nodes = (settings.listed ?? nodeNumbers).flatMap((number) =>
    section("node", [
      `name: node${number}`,
      ...(settings.nodeIds === "derived" ? [] : [`nodeid: ${nodeIdOf(number, settings)}`]),
      `ring${ring}_addr: ${addressOf(number, ring)}`,
    ]),
  );
  return [...nest(keysOf(settings)), ...section("nodelist", nodes), ""].join("\n");
}
