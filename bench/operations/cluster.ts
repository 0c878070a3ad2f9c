/** What an administrator knows of a cluster, and the operations that change it. */
import type { Flavour } from "../../test/lab/index.js";

export const NODE_NUMBERS: readonly number[] = [1, 2, 3, 4];

/** The flavours are those of castvote's lab. In the other, every daemon is always stock's. */
export interface Cluster {
  readonly algorithm: "ffsplit" | "lms";
  readonly arbitrator: Flavour;
  /** By node number, from 1. */
  readonly flavours: readonly Flavour[];
  readonly listed: readonly number[];
  /** The listed nodes that run. */
  readonly up: readonly number[];
  /** The nodes that a split parts from the rest. */
  readonly parted: readonly number[];
  /** A node that is no longer listed, and still runs. */
  readonly stray: number | undefined;
  readonly heuristics: boolean;
}

/** Durations are in multiples of `quorum.device.timeout`. */
export type Operation =
  | { readonly kind: "stop" | "powerOff" | "crashCorosync"; readonly node: number }
  | { readonly kind: "boot" | "add" | "remove"; readonly node: number }
  | { readonly kind: "restartNode"; readonly node: number; readonly killed: boolean }
  | { readonly kind: "upgradeNode"; readonly node: number }
  | { readonly kind: "restartArbitrator"; readonly killed: boolean; readonly downTimeouts: number }
  | { readonly kind: "upgradeArbitrator" }
  | { readonly kind: "reload"; readonly heuristics: boolean }
  | { readonly kind: "split"; readonly nodes: readonly number[] }
  | { readonly kind: "heal" }
  | { readonly kind: "blip"; readonly nodes: readonly number[]; readonly timeouts: number };

export function without(numbers: readonly number[], ...left: readonly number[]): number[] {
  return numbers.filter((number) => !left.includes(number));
}

function including(numbers: readonly number[], added: number): number[] {
  return [...numbers, added].sort((a, b) => a - b);
}

export function flavourOf({ flavours }: Cluster, node: number): Flavour {
  return flavours[node - 1] ?? "castvote";
}

/** The rings that the listed nodes should form. */
export function ringsOf({ up, parted }: Cluster): number[][] {
  const rest = without(up, ...parted);
  return [rest, without(up, ...rest)].filter((ring) => ring.length > 0);
}

/** Whether some ring is large enough to be quorate with the arbitrator's vote. */
export function canBeQuorate(cluster: Cluster): boolean {
  const least = cluster.algorithm === "lms" ? 1 : cluster.listed.length / 2;
  return ringsOf(cluster).some((ring) => ring.length >= least);
}

/** Whether some ring is quorate without the arbitrator. Under lms it has all votes but one. */
export function hasSpareVote(cluster: Cluster): boolean {
  const nodes = cluster.listed.length;
  const votes = nodes + (cluster.algorithm === "lms" ? nodes - 1 : 1);
  return ringsOf(cluster).some((ring) => ring.length > votes / 2);
}

export function after(cluster: Cluster, operation: Operation): Cluster {
  const { listed, up, stray } = cluster;
  switch (operation.kind) {
    case "stop":
    case "powerOff": {
      const { node } = operation;
      return { ...cluster, up: without(up, node), stray: stray === node ? undefined : stray };
    }
    case "boot":
      return { ...cluster, up: including(up, operation.node) };
    case "add":
      return { ...cluster, listed: including(listed, operation.node) };
    case "remove": {
      const { node } = operation;
      const rest = { listed: without(listed, node), up: without(up, node), parted: [] };
      return { ...cluster, ...rest, stray: up.includes(node) ? node : undefined };
    }
    case "upgradeNode":
      return { ...cluster, flavours: cluster.flavours.with(operation.node - 1, "castvote") };
    case "upgradeArbitrator":
      return { ...cluster, arbitrator: "castvote" };
    case "reload":
      return { ...cluster, heuristics: operation.heuristics };
    case "split":
      return { ...cluster, parted: operation.nodes };
    case "heal":
      return { ...cluster, parted: [] };
    case "crashCorosync":
    case "restartNode":
    case "restartArbitrator":
    case "blip":
      return cluster;
  }
}

export function describeOperation(operation: Operation): string {
  switch (operation.kind) {
    case "stop":
      return `node ${operation.node} shuts down`;
    case "powerOff":
      return `node ${operation.node} loses power`;
    case "crashCorosync":
      return `corosync on node ${operation.node} is killed and started again`;
    case "boot":
      return `node ${operation.node} boots`;
    case "add":
      return `node ${operation.node} is added to the list`;
    case "remove":
      return `node ${operation.node} is removed from the list`;
    case "restartNode":
      return `node ${operation.node}'s daemon is ${operation.killed ? "killed" : "stopped"} and started again`;
    case "upgradeNode":
      return `node ${operation.node}'s daemon is upgraded`;
    case "restartArbitrator": {
      const pause = operation.downTimeouts === 0 ? "" : ` after ${operation.downTimeouts} T`;
      return `the arbitrator is ${operation.killed ? "killed" : "stopped"} and started again${pause}`;
    }
    case "upgradeArbitrator":
      return "the arbitrator is upgraded";
    case "reload":
      return `a reload with heuristics ${operation.heuristics ? "on" : "off"}`;
    case "split":
      return `a split parts {${operation.nodes.join()}} from the rest`;
    case "heal":
      return "the split heals";
    case "blip":
      return `{${operation.nodes.join()}} cannot reach the arbitrator for ${operation.timeouts} T`;
  }
}

export function describeCluster(cluster: Cluster): string {
  const { algorithm, listed, stray, arbitrator } = cluster;
  const rings = ringsOf(cluster).map((ring) => `{${ring.join()}}`);
  const flavours = new Set(listed.map((node) => flavourOf(cluster, node)));
  const nodes = flavours.size === 1 ? [...flavours] : listed.map((n) => flavourOf(cluster, n));
  return [
    `${algorithm}, listed {${listed.join()}}, running ${rings.join(" ") || "none"}`,
    ...(stray === undefined ? [] : [`node ${stray} removed but running`]),
    `${arbitrator} arbitrator, ${nodes.join("/")} nodes`,
  ].join(", ");
}
