import { splitCommand } from "./split-command.js";
import type { HeuristicsCommand, HeuristicsConfig } from "./device-config.js";
import type { KeyReader } from "./key-reader.js";
import type { ConfigLimits } from "./limits.js";

const BLOCK = "quorum.device.heuristics";
export const EXEC_PREFIX = `${BLOCK}.exec_`;

export function readHeuristics(
  keys: KeyReader,
  limits: ConfigLimits,
  device: { readonly timeoutMs: number; readonly syncTimeoutMs: number },
): HeuristicsConfig {
  const readTimeout = (name: string): number | undefined =>
    keys.milliseconds(
      `${BLOCK}.${name}`,
      limits.heuristicsTimeoutMsMin,
      limits.heuristicsTimeoutMsMax,
    );
  // As in stock, the limits bind only what is written, not the defaults.
  const timeoutMs = readTimeout("timeout") ?? Math.floor(device.timeoutMs / 2);
  const syncTimeoutMs = readTimeout("sync_timeout") ?? Math.floor(device.syncTimeoutMs / 2);
  const intervalMs =
    keys.milliseconds(
      `${BLOCK}.interval`,
      limits.heuristicsIntervalMsMin,
      limits.heuristicsIntervalMsMax,
    ) ?? device.timeoutMs * 3;

  const mode = keys.switchOr(`${BLOCK}.mode`, "sync") ?? "off";
  const execs = [...keys.cmap].filter(([key]) => key.startsWith(EXEC_PREFIX));
  if (execs.length > 0 && !keys.cmap.has(`${BLOCK}.mode`)) {
    keys.warn(
      `${BLOCK}.mode`,
      "The exec_ commands never run, because mode is off by default. Set it to on or sync.",
    );
  }
  const commands = mode === "off" ? [] : readCommands(keys, limits, execs);
  if (commands.length > 0 && syncTimeoutMs >= device.syncTimeoutMs) {
    keys.warn(
      `${BLOCK}.sync_timeout`,
      `Heuristics may take ${syncTimeoutMs} ms, but corosync waits only ` +
        `${device.syncTimeoutMs} ms for the vote in a membership change, so a slow command ` +
        "costs quorum. Lower this, or raise quorum.device.sync_timeout.",
    );
  }
  return {
    mode: commands.length > 0 ? mode : "off",
    timeoutMs,
    syncTimeoutMs,
    intervalMs,
    commands,
  };
}

function readCommands(
  keys: KeyReader,
  limits: ConfigLimits,
  execs: readonly (readonly [string, string])[],
): HeuristicsCommand[] {
  if (execs.length === 0) {
    keys.warn(BLOCK, "Heuristics stay off, because they have no command. Add an exec_NAME key.");
  }
  const commands = execs.flatMap(([key, line]) => readCommand(keys, limits, key, line) ?? []);
  if (commands.length <= limits.heuristicsExecsMax) return commands;
  keys.tolerate(
    BLOCK,
    `Heuristics stay off, because ${commands.length} commands are more than the limit of ` +
      `${limits.heuristicsExecsMax}. Remove some, or raise -S heuristics_max_execs.`,
  );
  return [];
}

function readCommand(
  keys: KeyReader,
  limits: ConfigLimits,
  key: string,
  line: string,
): HeuristicsCommand | undefined {
  const name = key.slice(EXEC_PREFIX.length);
  if (name === "" || name.includes(".")) {
    keys.tolerate(key, "This command is ignored. Name it exec_NAME, with no dot in NAME.");
    return undefined;
  }
  const { argv, doubts } = splitCommand(line);
  const [program] = argv;
  if (program === undefined) {
    const remedy = "Give a program and its arguments, or remove the key.";
    keys.tolerate(key, `The command is empty, so heuristics always fail. ${remedy}`);
    return { name, argv };
  }
  for (const doubt of doubts) keys.warn(key, doubt);
  if (!program.startsWith("/") && (program.includes("/") || !limits.heuristicsUsePath)) {
    keys.warn(
      key,
      `${JSON.stringify(program)} is looked for in the daemon's working directory, not on PATH, ` +
        "and fails if it is not there. Give its full path.",
    );
  }
  return { name, argv };
}
