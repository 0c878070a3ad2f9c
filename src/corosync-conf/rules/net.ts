import {
  type AlgorithmName,
  ALGORITHMS,
  DEFAULT_PORT,
  type TieBreaker,
} from "../../protocol/values.js";
import { SWITCH, UINT32_MAX } from "../../pure/setting-table.js";
import type { DeviceConfig } from "./device-config.js";
import { readFurtherHosts, readHost } from "./hosts.js";
import { type KeyReader, parseInteger } from "./key-reader.js";
import type { ConfigLimits } from "./limits.js";

const BLOCK = "quorum.device.net";
export const ALGORITHM_KEY = `${BLOCK}.algorithm`;
export const TIE_BREAKER_KEY = `${BLOCK}.tie_breaker`;

type NetConfig = Pick<
  DeviceConfig,
  | "host"
  | "port"
  | "furtherHosts"
  | "tls"
  | "algorithm"
  | "tieBreaker"
  | "keepActive"
  | "connectTimeoutMs"
  | "forceIpVersion"
>;

export function readNet(
  keys: KeyReader,
  limits: ConfigLimits,
  heartbeatMs: number,
  nodeIds: readonly number[],
): NetConfig {
  const port = keys.integer(`${BLOCK}.port`, 1, 65_535) ?? DEFAULT_PORT;
  const forceIpVersion =
    keys.value(`${BLOCK}.force_ip_version`, "0, 4 or 6", (text) =>
      ([0, 4, 6] as const).find((version) => version === parseInteger(text, 0, 6)),
    ) ?? 0;
  const host = readHost(keys, forceIpVersion);
  // Stock does not know these keys.
  const furtherHosts = keys.tolerating(() => readFurtherHosts(keys, port, forceIpVersion));
  return {
    host,
    port,
    furtherHosts,
    tls: keys.switchOr(`${BLOCK}.tls`, "required") ?? "on",
    algorithm: readAlgorithm(keys, limits),
    tieBreaker: readTieBreaker(keys, nodeIds),
    keepActive:
      keys.value(`${BLOCK}.keep_active_partition_tie_breaker`, "on or off", SWITCH.parse) ?? true,
    connectTimeoutMs:
      keys.milliseconds(
        `${BLOCK}.connect_timeout`,
        limits.connectTimeoutMsMin,
        limits.connectTimeoutMsMax,
      ) ?? heartbeatMs,
    forceIpVersion,
  };
}

function readAlgorithm(keys: KeyReader, limits: ConfigLimits): AlgorithmName {
  const algorithm = keys.value(ALGORITHM_KEY, "ffsplit or lms", (text) =>
    Object.hasOwn(ALGORITHMS, text) ? (text as AlgorithmName) : undefined,
  );
  if (algorithm === "test" && !limits.testAlgorithmEnabled) {
    keys.error(
      ALGORITHM_KEY,
      "The test algorithm gives every partition the vote. Use ffsplit or lms, or for " +
        "development start the daemon with -S net_test_algorithm_enabled=on.",
    );
  }
  return algorithm ?? "ffsplit";
}

function readTieBreaker(keys: KeyReader, nodeIds: readonly number[]): TieBreaker {
  const key = TIE_BREAKER_KEY;
  const tieBreaker = keys.value<TieBreaker>(key, "lowest, highest or a node's id", (text) => {
    if (text === "lowest" || text === "highest") return { mode: text };
    const nodeId = parseInteger(text, 1, UINT32_MAX);
    return nodeId === undefined ? undefined : { mode: "nodeId", nodeId };
  });
  if (tieBreaker?.mode === "nodeId" && nodeIds.length > 0 && !nodeIds.includes(tieBreaker.nodeId)) {
    keys.tolerate(
      key,
      `No node has the id ${tieBreaker.nodeId}, so it cannot break a tie. Set it to lowest, ` +
        `highest or one of ${nodeIds.join(", ")}.`,
    );
  }
  return tieBreaker ?? { mode: "lowest" };
}
