/** The life of a daemon's process, from detaching to the exit code. */
import { setFlagsFromString } from "node:v8";
import { setTimeout as sleep } from "node:timers/promises";
import {
  serveControl,
  type Command,
  type Commands,
  type ControlServer,
} from "../control/server.js";
import { clearStaleSocket } from "../control/socket-file.js";
import { testAlertCommand } from "../control/test-alert.js";
import type { Alerts } from "../observe/alerts/alerts.js";
import { findStderrKind } from "../observe/log/output.js";
import type { LogWishes } from "../pure/log-routes.js";
import type { Log } from "../observe/log/log.js";
import type { DaemonSettings } from "./settings.js";
import { reportReady, startDetached, takeDetachedMark } from "./detach.js";
import { Notifier, type Service } from "./notify.js";
import { claimPidFile, type PidFile } from "./pid-file.js";
import { endDescendants } from "../runtime/process-tree.js";
import { explainError } from "../runtime/file-error.js";
import { explainCrash } from "../runtime/guard.js";
import { takeFailedStartStatus } from "./failed-start.js";

/** Well inside the 20 s that the resource agent allows. */
const STOP_MS_MAX = 5000;
const START_MS_MAX = 60_000;
/** Slow heuristics must not use up the 90 s that systemd allows for a start. */
const SETTLE_MS_MAX = 20_000;

export interface DaemonContext {
  readonly log: Log;
  /** Absent where the log is not the daemon's to direct. */
  readonly directLog?: (wishes: LogWishes) => void;
  /** Present with `--alerts`. */
  readonly alerts?: Alerts | undefined;
  /** Present as a `Type=notify` service of systemd. */
  readonly service?: Service | undefined;
  /** Aborts on the request to stop, so that a start need not be waited for. */
  readonly stopping?: AbortSignal | undefined;
  /**
   * Logs the reason, stops the daemon in order and exits 1. Before the daemon is ready that is a
   * failed start, after which its unit backs off, unless the restart is urgent.
   */
  readonly fail: (reason: string, restart?: "urgent") => void;
}

export interface Daemon {
  /** What the local socket answers, besides `shutdown` and `test-alert`. */
  readonly commands: Commands;
  /** The rest of the start, if some goes on in the background. Readiness waits for it. */
  readonly settled?: Promise<void>;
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
  // A burst of connections would grow V8's nursery by tens of megabytes, which it then keeps.
  setFlagsFromString("--semi-space-growth-factor=1");
  // V8 counts each new TLS socket against the heap's limit, and would collect every 200 nodes.
  setFlagsFromString("--heap-growing-percent=100");
  const ending = new Ending();
  for (const signal of ["SIGTERM", "SIGINT"]) {
    process.on(signal, () => ending.request(`Stopping on ${signal}`));
  }
  // Left alone, Node would answer this signal by opening a debugger to every local user.
  process.on("SIGUSR1", () => undefined);
  let onHangUp = (): void => undefined;
  process.on("SIGHUP", () => onHangUp());
  const { createLog } = await import("../observe/log/log.js");
  const { debugCount, logFormat: format } = settings;
  const stderrKind = detached ? "unread" : findStderrKind();
  const log = createLog({ name, debugCount, format, stderrKind });
  for (const warning of settings.warnings) log.warn(warning);
  const failedStartStatus = takeFailedStartStatus();
  let isReady = false;
  const fail: DaemonContext["fail"] = (reason, restart) => {
    log.fatal(reason);
    ending.exitCode ||= isReady || restart === "urgent" ? 1 : failedStartStatus;
    ending.request();
  };
  process.on("uncaughtException", (error: unknown) => fail(explainCrash(error), "urgent"));

  const notifier = new Notifier(log);
  const announce = (): void => {
    isReady = true;
    if (detached) reportReady();
    void notifier.ready();
  };
  const alerts = await alertsOf(settings, log);
  onHangUp = (): void =>
    alerts ? alerts.reload() : log.notice("Ignoring SIGHUP, which only reloads an --alerts file.");
  const service = notifier.isHeard ? notifier : undefined;
  const stopping = new AbortController();
  void ending.requested.then(() => stopping.abort());
  const context: DaemonContext = {
    stopping: stopping.signal,
    log,
    fail,
    alerts,
    service,
    directLog: (wishes) => log.follow(wishes),
  };
  const life = live(settings, start, context, ending, announce);
  const stopAnnounced = ending.requested.then(() => notifier.stopping());
  const overdue = ending.requested.then(async (notice) => {
    if (notice !== undefined) log.notice(notice);
    await sleep(STOP_MS_MAX);
    fail(`Still not stopped after ${STOP_MS_MAX / 1000} s; exiting anyway`, "urgent");
  });
  await Promise.race([Promise.all([life, stopAnnounced]), overdue]);
  await log.flush();
  // Children that fail because we end them are no failure of ours.
  const { exitCode } = ending;
  await endDescendants();
  process.exit(exitCode);
}

async function alertsOf({ alertsFile }: DaemonSettings, log: Log): Promise<Alerts | undefined> {
  if (alertsFile === undefined) return undefined;
  const { Alerts } = await import("../observe/alerts/alerts.js");
  return new Alerts(alertsFile, log);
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
  announceReady: () => void,
): Promise<void> {
  const { log, fail } = context;
  const report = (error: unknown): void => fail(explainError(error));
  const tooSlow = setTimeout(fail, START_MS_MAX, `Not started after ${START_MS_MAX / 1000} s`);
  let pidFile: PidFile | undefined;
  let daemon: Daemon | undefined;
  let control: ControlServer | undefined;
  try {
    pidFile = claimPidFile(settings.lockFile, log);
    // Before `start`, so that a second instance never touches the network or corosync.
    await clearStaleSocket(settings.localSocketFile);
    pidFile.record();
    await context.alerts?.load();
    daemon = await start(context);
    const shutdown: Command = (_request, gone) => {
      gone.addEventListener("abort", () => ending.request("Stopping on the shutdown command"));
      return "";
    };
    const common = { shutdown, "test-alert": testAlertCommand(context.alerts) };
    control = await serveControl(settings, { ...daemon.commands, ...common }, log);
  } catch (error) {
    // A start that a stop has cut short has not failed.
    if (!context.stopping?.aborted) report(error);
  }
  clearTimeout(tooSlow);
  const settled = Promise.race([daemon?.settled, sleep(SETTLE_MS_MAX)]);
  // A request to stop comes first, so it wins if both have happened.
  if ((await Promise.race([ending.requested, settled.then(() => true)])) === true) announceReady();
  await ending.requested;
  await control?.close();
  // Alerts end first: the connections that a stop closes are no lost nodes.
  await Promise.all([context.alerts?.stop(), daemon?.stop().catch(report)]);
  pidFile?.release();
}
