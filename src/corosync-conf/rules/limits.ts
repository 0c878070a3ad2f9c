/** The bounds on corosync.conf's values that `-S` can move. */
export interface ConfigLimits {
  readonly heuristicsTimeoutMsMin: number;
  readonly heuristicsTimeoutMsMax: number;
  readonly heuristicsIntervalMsMin: number;
  readonly heuristicsIntervalMsMax: number;
  readonly heuristicsExecsMax: number;
  /** Whether a command without a slash is looked for on PATH (`heuristics_use_execvp`). */
  readonly heuristicsUsePath: boolean;
  readonly heartbeatMsMin: number;
  readonly heartbeatMsMax: number;
  readonly connectTimeoutMsMin: number;
  readonly connectTimeoutMsMax: number;
  readonly testAlgorithmEnabled: boolean;
}

export const DEFAULT_CONFIG_LIMITS: ConfigLimits = {
  heuristicsTimeoutMsMin: 1000,
  heuristicsTimeoutMsMax: 120_000,
  heuristicsIntervalMsMin: 1000,
  heuristicsIntervalMsMax: 3_600_000,
  heuristicsExecsMax: 32,
  heuristicsUsePath: false,
  heartbeatMsMin: 1000,
  heartbeatMsMax: 120_000,
  connectTimeoutMsMin: 1000,
  connectTimeoutMsMax: 120_000,
  testAlgorithmEnabled: false,
};
