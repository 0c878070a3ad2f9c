/** Tells systemd how a `Type=notify` service is doing. */
import { execFile } from "node:child_process";
import type { Log } from "../observe/log/log.js";
import { errorCode } from "../pure/errors.js";
import { SYSTEM_PATH } from "../runtime/system-path.js";

/** Beyond the 5 s for which systemd-notify waits to be heard. */
const READY_MS_MAX = 10_000;
const STOPPING_MS_MAX = 1000;

/**
 * Node has no unix datagram sockets, so systemd-notify speaks for us. As root it sends under our
 * pid. Otherwise it sends under its own, and stays until systemd has traced that to our unit.
 */
export class Notifier {
  private readonly socket = process.env.NOTIFY_SOCKET;

  /** Clears the variable, so that no other child can speak for the service. */
  constructor(private readonly log: Log) {
    delete process.env.NOTIFY_SOCKET;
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
