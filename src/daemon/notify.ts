/** Tells systemd how a `Type=notify` service is doing. */
import { execFile } from "node:child_process";
import type { Log } from "../observe/log/log.js";
import { errorCode } from "../pure/errors.js";
import { loadLibc } from "../runtime/libc.js";
import { SYSTEM_PATH } from "../runtime/system-path.js";

/** Beyond the 5 s for which systemd-notify waits to be heard. */
const READY_MS_MAX = 10_000;
const STOPPING_MS_MAX = 1000;
const BEATS_PER_LIMIT = 4;
const BEAT_MS_MIN = 100;
const BEAT_MS_MAX = 60_000;

/** What a daemon may ask of the systemd that runs it. */
export interface Service {
  /** Gives a frozen daemon at least this long, where the unit has a watchdog with a lower limit. */
  tolerateFreeze(lengthMs: number): void;
}

/**
 * Node has no unix datagram sockets, so systemd-notify speaks for us. As root it sends under our
 * pid. Otherwise it sends under its own, and stays until systemd has traced that to our unit.
 * The watchdog's beats come too often for that, and go through libc where it can be had.
 */
export class Notifier implements Service {
  private readonly socket = process.env.NOTIFY_SOCKET;
  /** The unit's WatchdogSec, or 0. */
  private readonly watchdogMs = readWatchdogMs();
  private toleratedMs = 0;
  /** The limit that systemd has last been given. */
  private limitMs = this.watchdogMs;

  /** Clears the variables, so that no other child can speak for the service. */
  constructor(private readonly log: Log) {
    delete process.env.NOTIFY_SOCKET;
    delete process.env.WATCHDOG_USEC;
    delete process.env.WATCHDOG_PID;
    if (!this.isHeard || this.watchdogMs === 0) return;
    const beatMs = Math.min(Math.max(this.watchdogMs / BEATS_PER_LIMIT, BEAT_MS_MIN), BEAT_MS_MAX);
    setInterval(() => void this.beat(), beatMs).unref();
  }

  get isHeard(): boolean {
    return Boolean(this.socket);
  }

  tolerateFreeze(lengthMs: number): void {
    this.toleratedMs = Math.ceil(lengthMs);
    if (this.watchdogMs > 0) void this.beat();
  }

  async ready(): Promise<void> {
    const failure = await this.send("READY=1", READY_MS_MAX);
    if (failure === undefined) return;
    this.log.error(
      `Can't tell systemd that the daemon is ready: ${failure}. ` +
        "If systemd stops it for that, set Type=simple in its unit.",
    );
  }

  async stopping(): Promise<void> {
    const failure = await this.send("STOPPING=1", STOPPING_MS_MAX);
    if (failure !== undefined) this.log.debug(`Can't tell systemd of the stop: ${failure}.`);
  }

  /** Depends on the event loop alone, so that neither corosync nor the network can hold it up. */
  private async beat(): Promise<void> {
    if (!this.socket) return;
    const libc = await loadLibc();
    const limitMs = Math.max(this.watchdogMs, this.toleratedMs);
    const change = limitMs === this.limitMs ? "" : `\nWATCHDOG_USEC=${limitMs * 1000}`;
    const state = `WATCHDOG=1${change}`;
    const sent = libc
      ? libc.sendDatagram(this.socket, state)
      : (await this.send(state, READY_MS_MAX)) === undefined;
    if (sent) this.limitMs = limitMs;
  }

  /** Resolves with the cause of a failure. */
  private send(state: string, timeout: number): Promise<string | undefined> {
    if (!this.socket) return Promise.resolve(undefined);
    const env = { PATH: SYSTEM_PATH, NOTIFY_SOCKET: this.socket };
    return new Promise((resolve) => {
      execFile("systemd-notify", [state], { env, timeout }, (error, _stdout, stderr) => {
        if (error === null) resolve(undefined);
        else if (errorCode(error) === "ENOENT") resolve("systemd-notify is not installed");
        else resolve(stderr.trim() || "systemd-notify did not finish");
      });
    });
  }
}

function readWatchdogMs(): number {
  const { WATCHDOG_USEC: limit = "", WATCHDOG_PID: pid = `${process.pid}` } = process.env;
  return /^\d{1,15}$/.test(limit) && Number(pid) === process.pid
    ? Math.ceil(Number(limit) / 1000)
    : 0;
}
