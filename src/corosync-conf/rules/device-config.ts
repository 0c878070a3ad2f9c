import type { NodeNames } from "../../pure/node-names.js";
import type { AlgorithmName, NodeInfo, TieBreaker, TlsMode } from "../../protocol/values.js";
import type { NodeHosts } from "./names.js";

export interface HeuristicsCommand {
  /** The NAME of `exec_NAME`. */
  readonly name: string;
  readonly argv: readonly string[];
}

export interface HeuristicsConfig {
  /** `off` too when there is no command. */
  readonly mode: "on" | "sync" | "off";
  readonly timeoutMs: number;
  readonly syncTimeoutMs: number;
  readonly intervalMs: number;
  readonly commands: readonly HeuristicsCommand[];
}

/** A name or address of the arbitrator. */
export interface ArbitratorHost {
  /** The cmap key that gives it. */
  readonly key: string;
  readonly host: string;
  readonly port: number;
}

/** What corosync.conf says about the quorum device: checked, and with defaults filled in. */
export interface DeviceConfig {
  readonly clusterName: string;
  readonly configVersion: bigint | undefined;
  readonly nodes: readonly NodeInfo[];
  readonly nodeNames: NodeNames;
  readonly nodeHosts: NodeHosts;
  readonly timeoutMs: number;
  readonly syncTimeoutMs: number;
  /** 0.8 of `timeoutMs`, kept within the limits that `-S` sets. */
  readonly heartbeatMs: number;
  /** Whether votequorum runs with `wait_for_all`. */
  readonly waitForAll: boolean;
  /** Under lms, `wait_for_all` lets a quorate node keep its vote without the arbitrator. */
  readonly keepsVote: boolean;
  readonly host: string;
  readonly port: number;
  /** Other ways to the same arbitrator. */
  readonly furtherHosts: readonly ArbitratorHost[];
  readonly tls: TlsMode;
  readonly algorithm: AlgorithmName;
  readonly tieBreaker: TieBreaker;
  readonly keepActive: boolean;
  readonly connectTimeoutMs: number;
  readonly forceIpVersion: 0 | 4 | 6;
  readonly heuristics: HeuristicsConfig;
}
