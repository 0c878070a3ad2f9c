import { type ChildProcess, spawn } from "node:child_process";
import { Writable } from "node:stream";
import { SYSTEM_PATH } from "../../runtime/system-path.js";

const LINE_BYTES_MAX = 32 * 1024;
const HEADER_BYTES_MAX = 256;
const RESTART_GAP_MS = 1000;
const DRAIN_MS_MAX = 500;
/** systemd signals every process of a unit at once, and our last lines are still to come. */
const OUTLAST_SIGNALS = 'trap "" TERM INT HUP; exec logger "$@"';

/** logger would send the rest of a long line as a message of its own. */
export function toSyslogLine(facility: number, priority: number, text: string): string {
  const fits = Buffer.byteLength(text) <= LINE_BYTES_MAX;
  const kept = fits ? text : `${Buffer.from(text).toString("utf8", 0, LINE_BYTES_MAX)}...`;
  return `<${facility * 8 + priority}>${kept}\n`;
}

/**
 * Node has no unix datagram sockets, so lines reach /dev/log through one logger(1) process.
 * It starts with the first line, and again with the first line after its death.
 */
export class SyslogStream extends Writable {
  private logger: ChildProcess | undefined;
  private startedMs = -Infinity;
  private hasComplained = false;

  constructor(
    private readonly tag: string,
    private readonly complain: (message: string) => void,
  ) {
    super();
  }

  override _write(line: Buffer, _encoding: string, done: () => void): void {
    if (line.length === 0) return done();
    const retry = (): void =>
      void setTimeout(() => this._write(line, "", done), RESTART_GAP_MS).unref();
    if (performance.now() - this.startedMs >= RESTART_GAP_MS) this.logger ??= this.start();
    if (!this.logger?.stdin) return retry();
    this.logger.stdin.write(line, (error) => (error ? retry() : done()));
  }

  /** Waits, briefly, for logger to send what it was given and exit. */
  finish(): Promise<void> {
    const { logger } = this;
    if (logger === undefined) return Promise.resolve();
    return new Promise((resolve) => {
      const deadline = setTimeout(() => {
        logger.kill("SIGKILL");
        resolve();
      }, DRAIN_MS_MAX);
      logger.on("exit", () => {
        clearTimeout(deadline);
        resolve();
      });
      logger.stdin?.end();
    });
  }

  private start(): ChildProcess | undefined {
    this.startedMs = performance.now();
    const flags = [
      "--prio-prefix",
      `--tag=${this.tag}`,
      `--id=${process.pid}`,
      `--size=${LINE_BYTES_MAX + HEADER_BYTES_MAX}`,
      // It then outlasts a syslog daemon that is not up yet, and connects for a later line.
      "--socket-errors=off",
    ];
    try {
      const logger = spawn("/bin/sh", ["-c", OUTLAST_SIGNALS, "sh", ...flags], {
        stdio: ["pipe", "ignore", "ignore"],
        env: { PATH: SYSTEM_PATH, TZ: process.env.TZ },
      });
      logger.on("error", (error) => this.onEnd(error.message));
      logger.on("exit", (code) => this.onEnd(code ? `it exited with code ${code}` : undefined));
      // A failed write is tried again from its callback.
      logger.stdin?.on("error", () => undefined);
      return logger;
    } catch (error) {
      this.onEnd(String(error));
      return undefined;
    }
  }

  private onEnd(failure: string | undefined): void {
    this.logger = undefined;
    if (failure === undefined || this.hasComplained) return;
    this.hasComplained = true;
    this.complain(
      `Can't log to syslog, because logger does not run: ${failure}. ` +
        "Install the logger of util-linux (bsdutils on Debian).",
    );
  }
}
