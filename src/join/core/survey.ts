/** What is known of a node and of its cluster, and how corosync's tools tell it. */
import type { CmapSnapshot } from "../../corosync-conf/rules/cmap.js";
import { KeyReader } from "../../corosync-conf/rules/key-reader.js";
import { readNodes } from "../../corosync-conf/rules/nodes.js";

export interface Peer {
  readonly id: number;
  readonly name: string | undefined;
  readonly addresses: readonly string[];
  readonly votes: number;
}

export interface QuorumReport {
  readonly nodeId: number;
  readonly quorate: boolean;
  /** The votes that quorum needs. */
  readonly needed: number;
  readonly flags: readonly string[];
  readonly members: readonly {
    readonly id: number;
    readonly votes: number;
    readonly hasDaemon: boolean;
    /** Its daemon has polled lately. One that was killed stays registered. */
    readonly isAlive: boolean;
    readonly hasVote: boolean;
  }[];
}

/** As the local corosync has it. */
export interface Cluster {
  readonly name: string | undefined;
  readonly nodes: readonly Peer[];
  readonly keys: CmapSnapshot;
  readonly quorum: QuorumReport;
}

/** Plain JSON, since nodes send it to each other. */
export interface Survey {
  /** corosync.conf, with one character for each byte. */
  readonly conf: string;
  /** Those in force. Null where they cannot be read. */
  readonly keys: readonly (readonly [string, string])[] | null;
  readonly quorum: QuorumReport;
  /** Of the file with the key that corosync encrypts with. Null where it cannot be read. */
  readonly keyFileHash: string | null;
  readonly corosyncVersion: string;
  readonly missingPrograms: readonly string[];
  /** `noUnit`: systemd runs, but has no unit for the daemon. `unknown`: pcsd does not say. */
  readonly unit: "enabled" | "disabled" | "masked" | "noUnit" | "noSystemd" | "unknown";
  readonly hasStore: boolean;
  readonly hasPacemaker: boolean;
  /** Null unless SBD may be in use. */
  readonly sbd: {
    readonly path: string;
    readonly text: string;
    readonly changedSinceStart: boolean;
  } | null;
}

export function labelOf({ id, name }: Pick<Peer, "id" | "name">): string {
  return name === undefined ? `node ${id}` : `node ${id} (${name})`;
}

export function labelsOf(peers: readonly Peer[]): string {
  return peers.map(labelOf).join(", ");
}

/** Reads `corosync-quorumtool -p -s`. Undefined if it shows no membership. */
export function parseQuorumReport(text: string): QuorumReport | undefined {
  const field = (name: string): string | undefined =>
    new RegExp(`^${name}:[ \\t]*(.*)$`, "m").exec(text)?.[1];
  const rows = [...text.matchAll(/^ *(\d+) +(\d+) +(NR|N?A,N?V,N?MW) /gm)];
  const members = rows.map(([, id, votes, device = ""]) => ({
    id: Number(id),
    votes: Number(votes),
    hasDaemon: device !== "NR",
    isAlive: device.startsWith("A"),
    hasVote: device.includes(",V,"),
  }));
  if (members.length === 0) return undefined;
  return {
    nodeId: Number(field("Node ID")),
    quorate: field("Quorate") === "Yes",
    needed: parseInt(field("Quorum") ?? "", 10),
    flags: field("Flags")?.trim().split(/\s+/) ?? [],
    members,
  };
}

/** Reads `corosync-cmapctl`. */
export function parseKeys(text: string): [string, string][] {
  return [...text.matchAll(/^(\S+) \(\w+\) = (.*)$/gm)].map(([, key = "", value = ""]) => [
    key,
    value,
  ]);
}

export function clusterOf({ keys: entries, quorum }: Survey): Cluster {
  const keys = new Map(entries);
  const nodes = readNodes(new KeyReader(keys), new Map()).map(({ block, nodeId, votes }) => ({
    id: nodeId ?? 0,
    name: keys.get(`${block}.name`),
    addresses: [0, 1, 2, 3, 4, 5, 6, 7].flatMap(
      (link) => keys.get(`${block}.ring${link}_addr`) ?? [],
    ),
    votes,
  }));
  return {
    name: keys.get("totem.cluster_name"),
    nodes: nodes.sort((a, b) => a.id - b.id),
    keys,
    quorum,
  };
}

export function confOf({ conf }: Survey): Buffer {
  return Buffer.from(conf, "latin1");
}

/** The nodes on which corosync counts an arbitrator's vote. */
export function voters({ members }: QuorumReport): number[] {
  return members.filter(({ hasVote }) => hasVote).map(({ id }) => id);
}
