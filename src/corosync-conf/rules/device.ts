import { CLUSTER_NAME_BYTES_MAX } from "../../protocol/values.js";
import { UINT32_MAX } from "../../pure/setting-table.js";
import { oddCharacterIn } from "./characters.js";
import type { CmapSnapshot } from "./cmap.js";
import type { DeviceConfig } from "./device-config.js";
import { readHeuristics } from "./heuristics.js";
import {
  COMMENT_ADVICE,
  type Finding,
  KeyReader,
  parseInteger,
  RENAME_ADVICE,
} from "./key-reader.js";
import { keepWhatIsWrong } from "./keep-running.js";
import type { ConfigLimits } from "./limits.js";
import { ALGORITHM_KEY, readNet } from "./net.js";
import { readNodeHosts, readNodeNames } from "./names.js";
import { readNodes } from "./nodes.js";
import { checkPlacement } from "./placement.js";
import { checkUnknownKeys } from "./unknown-keys.js";
import { checkVotes, waitsFromColdStart } from "./votes.js";

const TIMEOUT_KEY = "quorum.device.timeout";
const SYNC_TIMEOUT_KEY = "quorum.device.sync_timeout";
const DEFAULT_TIMEOUT_MS = 10_000;
const DEFAULT_SYNC_TIMEOUT_MS = 30_000;
/** Stock exits under this, since it polls at half the timeout. */
const TIMEOUT_MS_MIN = 2;
/** Under this, the pauses of a busy host outlast a poll. */
const STEADY_TIMEOUT_MS_MIN = 1000;
/** 24 days. A lease for more would not fit the protocol's 32 bits, and is refused long before. */
const LEASABLE_TIMEOUT_MS_MAX = 2 ** 31;

/**
 * Checks what corosync.conf says about the device. There is no `config` if any finding is an
 * error, unless this is a reload: then what is wrong stays as in `running`, and the rest is taken.
 * `addresses` maps host names to IPv4 addresses: see `resolveNodeAddresses`.
 */
export function readDeviceConfig(
  cmap: CmapSnapshot,
  limits: ConfigLimits,
  addresses: ReadonlyMap<string, string> = new Map(),
  running?: DeviceConfig,
): { config: DeviceConfig | undefined; findings: Finding[] } {
  const keys = new KeyReader(cmap);
  if (!hasDevice(cmap)) {
    keys.error(
      "quorum.device",
      'No quorum device is configured. Add a device block with "model: net" to the quorum block.',
    );
    return { config: undefined, findings: keys.findings };
  }
  checkModel(keys);
  const clusterName = readClusterName(keys);
  const configVersion = keys.tolerating(() =>
    keys.value("totem.config_version", "a whole number", parseConfigVersion),
  );
  const listed = readNodes(keys, addresses);
  const nodeIds = [...new Set(listed.flatMap((node) => node.nodeId ?? []))];
  const timing = readTiming(keys, limits);
  const net = readNet(keys, limits, timing.heartbeatMs, nodeIds);
  const waitForAll = keys.tolerating(() => keys.flag("quorum.wait_for_all"));
  checkVotes(keys, listed, keys.refused(ALGORITHM_KEY) ? undefined : net.algorithm, waitForAll);
  const keepsVote = net.algorithm === "lms" && waitForAll && waitsFromColdStart(keys);
  const heuristics = readHeuristics(keys, limits, timing);
  checkUnknownKeys(keys);

  const { findings } = keys;
  const nodes = nodeIds.map((nodeId) => ({ nodeId }));
  const config = {
    clusterName,
    configVersion,
    nodes,
    nodeNames: readNodeNames(cmap, listed),
    nodeHosts: readNodeHosts(cmap, listed),
    waitForAll,
    keepsVote,
    heuristics,
    ...timing,
    ...net,
  };
  checkPlacement(keys, config);
  if (running) return keepWhatIsWrong(running, config, findings);
  const isSound = findings.every(({ severity }) => severity !== "error");
  return { config: isSound ? config : undefined, findings };
}

export function hasDevice(cmap: CmapSnapshot): boolean {
  return [...cmap.keys()].some((key) => key.startsWith("quorum.device."));
}

/** How long corosync counts a poll, which holds even when `readDeviceConfig` refuses the rest. */
export function readTimeoutMs(cmap: CmapSnapshot): number {
  const timeoutMs = parseInteger(cmap.get(TIMEOUT_KEY) ?? "", 0, UINT32_MAX) ?? DEFAULT_TIMEOUT_MS;
  return Math.min(timeoutMs, LEASABLE_TIMEOUT_MS_MAX);
}

export function readSyncTimeoutMs(cmap: CmapSnapshot): number {
  return parseInteger(cmap.get(SYNC_TIMEOUT_KEY) ?? "", 0, UINT32_MAX) ?? DEFAULT_SYNC_TIMEOUT_MS;
}

function checkModel(keys: KeyReader): void {
  const key = "quorum.device.model";
  if (!keys.cmap.has(key)) {
    keys.error(key, 'Corosync ignores a device with no model. Put "model: net" in its block.');
  }
  keys.value(key, "net, the only model", (text) => (text === "net" ? text : undefined));
}

function readClusterName(keys: KeyReader): string {
  const key = "totem.cluster_name";
  if (!keys.cmap.has(key)) {
    keys.error(
      key,
      'The arbitrator tells clusters apart by name. Put "cluster_name: NAME" in the totem block.',
    );
  }
  const expected = `a name of 1 to ${CLUSTER_NAME_BYTES_MAX} bytes without control characters`;
  const name = keys.cmap.get(key);
  // A stock arbitrator takes any name, so it is for the arbitrator to refuse one.
  const parse = (text: string): string | undefined =>
    /^\P{Cc}+$/u.test(text) && Buffer.byteLength(text) <= CLUSTER_NAME_BYTES_MAX ? text : undefined;
  keys.tolerating(() => keys.value(key, expected, parse, RENAME_ADVICE));
  const odd = oddCharacterIn("The name", name ?? "");
  if (odd !== undefined && !keys.refused(key)) keys.tolerate(key, `${odd} ${RENAME_ADVICE}`);
  if (name?.includes(" #")) {
    keys.tolerate(
      key,
      `The cluster is named ${JSON.stringify(name)}. ${COMMENT_ADVICE} ${RENAME_ADVICE}`,
    );
  }
  return name ?? "";
}

/** As `strtoull` reads it for corosync, so a negative number wraps. */
export function parseConfigVersion(text: string): bigint | undefined {
  if (!/^[+-]?\d+$/.test(text)) return undefined;
  const version = BigInt(text);
  return version < 2n ** 64n && version > -(2n ** 64n) ? BigInt.asUintN(64, version) : undefined;
}

function readTiming(
  keys: KeyReader,
  limits: ConfigLimits,
): Pick<DeviceConfig, "timeoutMs" | "syncTimeoutMs" | "heartbeatMs"> {
  const { heartbeatMsMin, heartbeatMsMax } = limits;
  const coveredMsMin = Math.ceil(heartbeatMsMin / 0.8);
  const coveredMsMax = Math.floor(heartbeatMsMax / 0.8);
  const covered = [coveredMsMin, coveredMsMax] as const;
  const timeoutMs =
    keys.milliseconds(TIMEOUT_KEY, TIMEOUT_MS_MIN, LEASABLE_TIMEOUT_MS_MAX, covered) ??
    DEFAULT_TIMEOUT_MS;
  const syncTimeoutMs =
    keys.tolerating(() => keys.milliseconds(SYNC_TIMEOUT_KEY, 0, UINT32_MAX)) ??
    DEFAULT_SYNC_TIMEOUT_MS;
  const wantedMs = Math.floor(timeoutMs * 0.8);
  const heartbeatMs = Math.min(Math.max(wantedMs, heartbeatMsMin), heartbeatMsMax);
  if (timeoutMs > coveredMsMax) {
    keys.tolerate(
      TIMEOUT_KEY,
      `Corosync counts a vote for ${timeoutMs} ms, longer than heartbeats of ${heartbeatMsMax} ms ` +
        "cover. With a stock node in the cluster, BOTH SIDES of a split can be quorate, and the " +
        "arbitrator refuses a timeout over twice its longest heartbeat. Set timeout to " +
        `${coveredMsMax} or less, or raise both qdevice's -S ` +
        `net_heartbeat_interval_max and qnetd's -S heartbeat_interval_max to ${Math.ceil(timeoutMs * 0.8)}.`,
    );
  } else if (timeoutMs < STEADY_TIMEOUT_MS_MIN) {
    keys.warn(
      TIMEOUT_KEY,
      `This is in milliseconds, so a pause of ${timeoutMs} ms in this host or the network costs ` +
        `the vote. Unless that is meant, set it to ${STEADY_TIMEOUT_MS_MIN} or more; the default is ${DEFAULT_TIMEOUT_MS}.`,
    );
  } else if (heartbeatMs !== wantedMs) {
    keys.warn(
      TIMEOUT_KEY,
      `The heartbeat, 0.8 of this, would be ${wantedMs} ms and is changed to ${heartbeatMs} ms. ` +
        `Set timeout between ${coveredMsMin} and ` +
        `${coveredMsMax} to keep the two in step.`,
    );
  }
  if (syncTimeoutMs < 2 * timeoutMs && !keys.refused(TIMEOUT_KEY)) {
    keys.warn(
      SYNC_TIMEOUT_KEY,
      `${syncTimeoutMs} ms is under twice timeout, so corosync may stop waiting and lose quorum ` +
        `while the vote is being handed over. Set it to ${3 * timeoutMs}.`,
    );
  }
  return { timeoutMs, syncTimeoutMs, heartbeatMs };
}
