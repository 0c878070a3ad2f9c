/** The life of a daemon's process, from detaching to the exit code. */
import {
  serveControl,
  type Command,
  type Commands,
  type ControlServer,
} from "../control/server.js";
import { clearStaleSocket } from "../control/socket-file.js";
import type { RootLog } from "../observe/log.js";
import type { DaemonSettings } from "./daemon-settings.js";
import { reportReady, startDetached, takeDetachedMark } from "./detach.js";
import { errorMessage } from "./errors.js";
import { claimPidFile, type PidFile } from "./pid-file.js";

/** Well inside the 20 s that the resource agent allows. */
const STOP_MS_MAX = 5000;
const START_MS_MAX = 60_000;

export interface DaemonContext {
  readonly log: RootLog;
  /** Logs the reason, stops the daemon in order and exits 1. */
  readonly fail: (reason: string) => void;
}

export interface Daemon {
  /** What the local socket answers, besides `shutdown`. */
  readonly commands: Commands;
  stop(): Promise<void>;
}

/** A throw is logged by its message, and the program exits 1. */
export type StartDaemon = (context: DaemonContext) => Promise<Daemon>;

/**
 * Runs `start` as the only instance, then opens the local socket. Without `-f` the program is
 * loaded twice, so `start` should import the bulk of the daemon itself.
 */
export async function runDaemon(
  name: string,
  settings: DaemonSettings,
  start: StartDaemon,
): Promise<never> {
  const detached = takeDetachedMark();
  // When PID 1 exits, its whole container goes with it.
  if (!settings.foreground && !detached && process.pid !== 1) {
    process.exit(await startDetached(name));
  }
  process.title = name;
  const ending = new Ending();
  for (const signal of ["SIGTERM", "SIGINT"]) {
    process.on(signal, () => ending.request(`Stopping on ${signal}`));
  }
  // Left alone, Node would answer this signal by opening a debugger to every local user.
  process.on("SIGUSR1", () => undefined);
  const { createLog } = await import("../observe/log.js");
  const level = settings.debugCount > 0 ? "debug" : "info";
  const log = createLog({ name, level, format: settings.logFormat });
  for (const warning of settings.warnings) log.warn(warning);
  const fail = (reason: string): void => {
    log.error(reason);
    ending.exitCode = 1;
    ending.request();
  };
  process.on("uncaughtException", (error: unknown) => {
    const trace = error instanceof Error ? error.stack : undefined;
    fail(`Stopping on an internal error; please report it: ${trace ?? errorMessage(error)}`);
  });

  const life = live(settings, start, { log, fail }, ending, detached);
  const overdue = ending.requested.then(async (notice) => {
    if (notice !== undefined) log.notice(notice);
    await new Promise((resolve) => setTimeout(resolve, STOP_MS_MAX));
    fail(`Still not stopped after ${STOP_MS_MAX / 1000} s; exiting anyway`);
  });
  await Promise.race([life, overdue]);
  await log.flush();
  process.exit(ending.exitCode);
}

/** The first request to stop, from wherever it comes. */
class Ending {
  exitCode = 0;
  request: (notice?: string) => void = () => undefined;
  readonly requested = new Promise<string | undefined>((resolve) => (this.request = resolve));
}

async function live(
  settings: DaemonSettings,
  start: StartDaemon,
  context: DaemonContext,
  ending: Ending,
  detached: boolean,
): Promise<void> {
  const { log, fail } = context;
  const report = (error: unknown): void => fail(errorMessage(error));
  const tooSlow = setTimeout(fail, START_MS_MAX, `Not started after ${START_MS_MAX / 1000} s`);
  let pidFile: PidFile | undefined;
  let daemon: Daemon | undefined;
  let control: ControlServer | undefined;
  try {
    pidFile = claimPidFile(settings.lockFile, log);
    // Before `start`, so that a second instance never touches the network or corosync.
    await clearStaleSocket(settings.localSocketFile);
    daemon = await start(context);
    const shutdown: Command = (_request, gone) => {
      gone.addEventListener("abort", () => ending.request("Stopping on the shutdown command"));
      return "";
    };
    control = await serveControl(settings, { ...daemon.commands, shutdown }, log);
    if (detached && ending.exitCode === 0) reportReady();
  } catch (error) {
    report(error);
  }
  clearTimeout(tooSlow);
  await ending.requested;
  await control?.close();
  await daemon?.stop().catch(report);
  pidFile?.release();
}
