/** What joining and leaving do to corosync.conf. Applied to its own result, each changes nothing. */
import { hasDevice, parseConfigVersion } from "../../corosync-conf/rules/device.js";
import type { CmapSnapshot } from "../../corosync-conf/rules/cmap.js";
import { FURTHER_HOST_PREFIX, HOST_KEY } from "../../corosync-conf/rules/hosts.js";
import { ALGORITHM_KEY } from "../../corosync-conf/rules/net.js";
import { VOTES_KEY } from "../../corosync-conf/rules/votes.js";
import { ConfEditor } from "../../corosync-conf/text/edit.js";
import { parseConf } from "../../corosync-conf/text/parse.js";
import { usualCount } from "../../protocol/usual-count.js";
import { DEFAULT_PORT } from "../../protocol/values.js";
import { endpointOf } from "../../qdevice/core/paths/path.js";
import type { Address } from "./address.js";

const TWO_NODE_KEY = "quorum.two_node";
const EXPECTED_KEY = "quorum.expected_votes";
const MODEL_KEY = "quorum.device.model";
export const VERSION_KEY = "totem.config_version";
/** The keys that these changes may touch, besides the version. */
export const EDITED_KEY = /^quorum\.(device\.|two_node$|expected_votes$)/;

/** It names no key, so that a search of the file for one finds only what is in force. */
const NOTE = /^Before castvote join: (\d+) nodes(, two-node mode)?(?:, (\d+) expected votes)?\./;

export type Algorithm = "ffsplit" | "lms" | "2nodelms";

export interface DeviceWish {
  readonly addresses: readonly Address[];
  readonly nodeCount: number;
  readonly algorithm?: Algorithm | undefined;
  readonly timeoutMs?: number | undefined;
}

export function suitedAlgorithm(nodeCount: number): Algorithm {
  return nodeCount % 2 === 0 ? "ffsplit" : "lms";
}

/** Corosync ignores a device that has no model, so the cluster runs as one without. */
function usesDevice(cmap: CmapSnapshot): boolean {
  return cmap.has(MODEL_KEY);
}

/** A device that is there keeps its algorithm, since all nodes would have to change at once. */
export function algorithmFor(cmap: CmapSnapshot, { algorithm, nodeCount }: DeviceWish): Algorithm {
  if (algorithm !== undefined) return algorithm;
  const present = usesDevice(cmap) ? (cmap.get(ALGORITHM_KEY) ?? "ffsplit") : undefined;
  if (present === "ffsplit" || present === "lms") return present;
  return present === "2nodelms" && nodeCount === 2 ? present : suitedAlgorithm(nodeCount);
}

export function keysOf(conf: Buffer): CmapSnapshot {
  return parseConf(conf).cmap ?? new Map<string, string>();
}

function isOn(cmap: CmapSnapshot, key: string): boolean {
  return (cmap.get(key) ?? "0") !== "0";
}

function withNextVersion(editor: ConfEditor, before: Buffer): Buffer {
  const version = parseConfigVersion(keysOf(before).get(VERSION_KEY) ?? "");
  if (version !== undefined && !editor.bytes.equals(before))
    editor.set(VERSION_KEY, `${version + 1n}`);
  return editor.finish();
}

export function withDevice(conf: Buffer, wish: DeviceWish): Buffer {
  const {
    addresses: [first, ...further],
    nodeCount,
    timeoutMs,
  } = wish;
  const cmap = keysOf(conf);
  const editor = new ConfEditor(conf);
  const put = (key: string, value: string | number, unset?: string | number): void => {
    if ((cmap.get(key) ?? `${unset}`) !== `${value}`) editor.set(key, `${value}`);
  };
  const isNew = !usesDevice(cmap);
  if (isNew) {
    const twoNode = isOn(cmap, TWO_NODE_KEY) ? ", two-node mode" : "";
    const count = /^[1-9]\d*$/.exec(cmap.get(EXPECTED_KEY) ?? "")?.[0];
    const expected = count === undefined ? "" : `, ${count} expected votes`;
    editor.removeComments(NOTE);
    editor.addComment(
      "quorum",
      `Before castvote join: ${nodeCount} nodes${twoNode}${expected}. castvote leave reads this line.`,
    );
  }
  if (isNew || isOn(cmap, TWO_NODE_KEY)) editor.remove(TWO_NODE_KEY);
  put(MODEL_KEY, "net");

  // Left unset, the votes of lms follow the number of nodes.
  const algorithm = algorithmFor(cmap, wish);
  const votes = usualCount(algorithm, nodeCount).deviceVotes;
  const namesVotes = algorithm === "ffsplit" || cmap.get(VOTES_KEY) === `${votes}`;
  if (namesVotes) put(VOTES_KEY, votes);
  else editor.remove(VOTES_KEY);
  if (!namesVotes || cmap.get(EXPECTED_KEY) !== `${nodeCount + votes}`) editor.remove(EXPECTED_KEY);
  if (timeoutMs !== undefined) {
    put("quorum.device.timeout", timeoutMs);
    put("quorum.device.sync_timeout", 3 * timeoutMs);
  }

  const port = first?.port ?? DEFAULT_PORT;
  const hosts = further.map((it) => (it.port === port ? it.host : endpointOf(it.host, it.port)));
  const oldKeys = [...cmap.keys()].filter((key) => key.startsWith(FURTHER_HOST_PREFIX));
  // Paths that were added by hand stay, unless the token brings an address that is new.
  const isSameHost =
    cmap.get(HOST_KEY) === first?.host &&
    Number(cmap.get("quorum.device.net.port") ?? DEFAULT_PORT) === port;
  const keepsPaths =
    isSameHost && hosts.every((host) => oldKeys.some((key) => cmap.get(key) === host));
  put(HOST_KEY, first?.host ?? "");
  if (!keepsPaths) {
    editor.removeStartingWith(FURTHER_HOST_PREFIX);
    hosts.forEach((host, index) => editor.set(`${FURTHER_HOST_PREFIX}${index + 2}`, host));
  }
  put("quorum.device.net.port", port, DEFAULT_PORT);
  const tls = cmap.get("quorum.device.net.tls");
  if (isNew || (tls !== undefined && tls !== "on")) put("quorum.device.net.tls", "required");
  put(ALGORITHM_KEY, algorithm, isNew ? undefined : "ffsplit");
  return withNextVersion(editor, conf);
}

/**
 * Goes back to what the note says, while the cluster has as many nodes as then. Without a note,
 * a pair gets `two_node` if `pairsUseTwoNode`.
 */
export function withoutDevice(conf: Buffer, nodeCount: number, pairsUseTwoNode: boolean): Buffer {
  const cmap = keysOf(conf);
  if (!hasDevice(cmap)) return conf;
  const editor = new ConfEditor(conf);
  const [, count, twoNode, expected] = editor.findComment(NOTE) ?? [];
  const isAsThen = Number(count) === nodeCount;
  editor.removeComments(NOTE);
  editor.removeStartingWith("quorum.device.");
  if (!usesDevice(cmap)) return withNextVersion(editor, conf);
  if (isAsThen && expected !== undefined) editor.set(EXPECTED_KEY, expected);
  else editor.remove(EXPECTED_KEY);
  if (isAsThen ? twoNode !== undefined : nodeCount === 2 && pairsUseTwoNode)
    editor.set(TWO_NODE_KEY, "1");
  return withNextVersion(editor, conf);
}
