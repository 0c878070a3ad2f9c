export interface CommandOutcome {
  /** The NAME of `exec_NAME`. */
  readonly name: string;
  readonly passed: boolean;
  /** The daemon gave up on it, since another had failed. So it has neither passed nor failed. */
  readonly cutShort?: true;
  /** How it ended, in words: "exited with code 1", "timed out after 5000 ms". */
  readonly detail: string;
  readonly durationMs: number;
  /** The last of stdout and stderr. It may hold any character, so escape it for display. */
  readonly output: string;
}

export interface HeuristicsOutcome {
  readonly result: "pass" | "fail";
  /** In the order given. */
  readonly commands: readonly CommandOutcome[];
}
