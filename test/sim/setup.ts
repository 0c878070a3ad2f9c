import type { AlgorithmName, TieBreaker } from "../../src/protocol/values.js";
import type { DeviceConfig } from "../../src/corosync-conf/rules/device-config.js";
import type { QuorumSettings } from "../../src/qdevice/corosync/memory-node.js";
import type { GroupOptions } from "./group/group.js";
import type { Random } from "./random.js";

export type Flavour = "castvote" | "stock";

export interface Setup {
  readonly nodes: readonly { readonly nodeId: number; readonly flavour: Flavour }[];
  readonly algorithm: AlgorithmName;
  readonly tieBreaker: TieBreaker;
  readonly keepActive: boolean;
  readonly waitForAll: boolean;
  readonly heuristics: "on" | "sync" | "off";
  readonly timeoutMs: number;
  /** Token plus consensus: how long corosync needs to form a new ring after a silent loss. */
  readonly reformMs: number;
  /** By how much the sides may differ in that. */
  readonly skewMs: number;
  readonly arbitrator: Flavour;
  readonly tls: boolean;
  readonly handover: "safe" | "immediate";
  /** Set if a group of three arbitrates. */
  readonly group?: GroupSetup | undefined;
}

export interface GroupSetup extends Omit<GroupOptions, "clockRates"> {
  /** How castvote nodes reach the members. Stock nodes always use the load balancer. */
  readonly route: "balancer" | "paths";
  readonly seed: number;
}

/** What the command line chooses of a set-up. */
export interface Variant {
  readonly handover: Setup["handover"];
  readonly group?: Pick<GroupSetup, "keepsDeadline"> | undefined;
}

/** A node that some lists have, and that never runs. */
export const SPARE_NODE_ID = 1000;
export const TIMEOUTS_MS = [1500, 2500, 5000, 10_000];

/** Corosync's token plus consensus, unless corosync.conf says otherwise. */
export function defaultReformMs(nodeCount: number): number {
  return 2.2 * (3000 + 650 * Math.max(nodeCount - 2, 0));
}

/** Nodes 1, 2 and so on, with the default settings and a quick corosync. */
export function usualSetup(flavours: readonly Flavour[], timeoutMs: number): Setup {
  return {
    nodes: flavours.map((flavour, index) => ({ nodeId: index + 1, flavour })),
    algorithm: "ffsplit",
    tieBreaker: { mode: "lowest" },
    keepActive: true,
    waitForAll: false,
    heuristics: "off",
    timeoutMs,
    reformMs: 200,
    skewMs: 10,
    arbitrator: "castvote",
    tls: true,
    handover: "safe",
  };
}

export function randomSetup(random: Random, { handover, group }: Variant): Setup {
  const count = random.pick([2, 2, 2, 2, 2, 3, 3, 4, 4, random.pick([4, 5, 6, 7, 8])]);
  const firstId = random.pick([1, 1, 0xc0a80001, 2 ** 32 - count]);
  const stockShare = random.pick([0, 0, 0.5, 1]);
  const nodes = Array.from({ length: count }, (_, index) => ({
    nodeId: firstId + index,
    flavour: random.chance(stockShare) ? ("stock" as const) : ("castvote" as const),
  }));
  const algorithm = random.pick([
    "ffsplit",
    "ffsplit",
    "lms",
    count === 2 ? "2nodelms" : "lms",
  ] as const);
  // At a short timeout most of a group's faults are excused.
  const timeoutMs = group && random.chance(0.6) ? 10_000 : random.pick(TIMEOUTS_MS);
  // Corosync's default, and the same in proportion to a timeout other than the default.
  const defaultMs = defaultReformMs(count);
  const scaledMs = (defaultMs * timeoutMs) / 10_000;
  // On four nodes at a timeout of 2.5 s, the default is nearly four timeouts.
  const slowMs = Math.min(defaultMs, 4 * timeoutMs);
  const named = { mode: "nodeId", nodeId: random.pick(nodes).nodeId } as const;
  return {
    nodes,
    algorithm,
    tieBreaker: random.pick([{ mode: "lowest" }, { mode: "highest" }, named] as const),
    keepActive: random.chance(0.8),
    waitForAll: random.chance(algorithm === "lms" ? 0.25 : 0.1),
    heuristics: random.pick(["off", "off", "sync", "on"] as const),
    timeoutMs,
    reformMs: random.pick([0.03 * timeoutMs, 0.22 * timeoutMs, scaledMs, scaledMs, slowMs]),
    skewMs: random.pick([10, 10, 10, 50, 150]),
    arbitrator: "castvote",
    tls: random.chance(0.8),
    handover,
    group: group && {
      ...group,
      seesRivals: true,
      route: random.pick(["balancer", "paths"] as const),
      seed: Math.floor(random.next() * 2 ** 32),
    },
  };
}

/** The same cluster, with stock's programs everywhere. */
export function allStock(setup: Setup): Setup {
  const nodes = setup.nodes.map((node) => ({ ...node, flavour: "stock" as const }));
  return { ...setup, nodes, arbitrator: "stock", group: undefined };
}

/** `spareId` is a node that is configured but never runs. */
export function configOf(
  setup: Setup,
  timeoutMs = setup.timeoutMs,
  spareId?: number,
): DeviceConfig {
  const nodeIds = [...setup.nodes.map(({ nodeId }) => nodeId), ...(spareId ? [spareId] : [])];
  return {
    clusterName: "sim",
    configVersion: undefined,
    nodes: nodeIds.map((nodeId) => ({ nodeId })),
    nodeNames: {},
    nodeHosts: [],
    timeoutMs,
    syncTimeoutMs: 3 * timeoutMs,
    heartbeatMs: 0.8 * timeoutMs,
    waitForAll: setup.waitForAll,
    keepsVote: setup.waitForAll && setup.algorithm === "lms",
    host: "qnetd",
    port: 5403,
    tls: "off",
    algorithm: setup.algorithm,
    tieBreaker: setup.tieBreaker,
    keepActive: setup.keepActive,
    connectTimeoutMs: 0.8 * timeoutMs,
    furtherHosts: [],
    forceIpVersion: 0,
    heuristics: {
      mode: setup.heuristics,
      timeoutMs: timeoutMs / 2,
      syncTimeoutMs: timeoutMs / 2,
      intervalMs: timeoutMs,
      commands: [],
    },
  };
}

export function quorumSettingsOf(config: DeviceConfig, { algorithm }: Setup): QuorumSettings {
  const { timeoutMs, syncTimeoutMs, waitForAll } = config;
  const nodeCount = config.nodes.length;
  const deviceVotes = algorithm === "ffsplit" ? 1 : nodeCount - 1;
  return { nodeCount, deviceVotes, timeoutMs, syncTimeoutMs, waitForAll };
}
