import { type ChildProcess, spawn } from "node:child_process";
import type { Socket } from "node:net";
import { errorMessage } from "../../pure/errors.js";
import { type ChildEnding, type ChildResult, TIMER_MS_MAX } from "../../runtime/child.js";
import type { Libc } from "../../runtime/libc.js";
import { childrenOf, trySignal } from "../../runtime/process-tree.js";
import { endingOf, launcherArguments, OUTPUT_FD } from "./heuristic-launcher.js";
import { HeuristicOutput } from "./heuristic-output.js";

const SAID_LENGTH_MAX = 1024;

export interface HeuristicProcessOptions {
  readonly argv: readonly string[];
  readonly usePath: boolean;
  readonly timeoutMs: number;
  /** From being given up on to SIGTERM, and from then to SIGKILL. */
  readonly killDelayMs: number;
  /** Without it, as in the demo, the output goes to a socket. */
  readonly libc: Libc | undefined;
}

/**
 * One run of one heuristic. As under stock, a command whose result is no longer wanted has time
 * to finish. What it has started is signalled only if it hangs, since that would pile up run after
 * run. Neither promise rejects.
 */
export class HeuristicProcess {
  /** Does not wait for a command that has been given up on. */
  readonly result: Promise<ChildResult>;
  /** The process has been reaped, or never existed. On a hung disk this may never come. */
  readonly gone: Promise<void>;

  private resolveResult!: (result: ChildResult) => void;
  private resolveGone!: () => void;
  private readonly startedMs = performance.now();
  private readonly output = new HeuristicOutput();
  private launcher: ChildProcess | undefined;
  private timer: NodeJS.Timeout | undefined;
  private ended = false;

  constructor(private readonly options: HeuristicProcessOptions) {
    this.result = new Promise((resolve) => (this.resolveResult = resolve));
    this.gone = new Promise((resolve) => (this.resolveGone = resolve));
    try {
      this.start();
    } catch (error) {
      this.onGone({ kind: "cannotStart", why: errorMessage(error) });
    }
  }

  /** Gives up on the command. Does nothing once it has ended. */
  stop(): void {
    this.giveUp({ kind: "stopped" });
  }

  /** Ends a command that has been given up on, without waiting for it any longer. */
  kill(): void {
    this.signal("SIGKILL", true);
  }

  private start(): void {
    const { argv, usePath, timeoutMs, libc } = this.options;
    const launch = (output: number | "pipe"): ChildProcess =>
      spawn("/bin/sh", launcherArguments(argv, usePath), {
        detached: true,
        stdio: ["ignore", "pipe", "pipe", output],
      });
    const launcher = libc ? this.output.withPipe(libc, launch) : launch("pipe");
    launcher.on("error", (error) => this.onGone({ kind: "cannotStart", why: error.message }));
    if (launcher.pid === undefined) return;
    this.launcher = launcher;
    let said = "";
    const hear = (bytes: Buffer): unknown =>
      (said = `${said}${bytes.toString()}`.slice(0, SAID_LENGTH_MAX));
    read(launcher.stdout, hear);
    read(launcher.stderr, hear);
    read(launcher.stdio[OUTPUT_FD], (bytes) => this.output.add(bytes));
    launcher.on("exit", (code, signal) => {
      this.launcher = undefined;
      afterReading(() =>
        this.onGone(
          code === null
            ? { kind: "signalled", signal: String(signal) }
            : endingOf(code, said, this.options),
        ),
      );
    });
    // After a stall of our own, an exit that is already waiting gets its turn first.
    this.after(timeoutMs, () => setImmediate(() => this.giveUp({ kind: "timedOut" })));
  }

  private onGone(ending: ChildEnding): void {
    clearTimeout(this.timer);
    this.resolveGone();
    this.end(ending);
  }

  private giveUp(ending: ChildEnding): void {
    if (this.ended || this.launcher === undefined) return;
    const { killDelayMs } = this.options;
    this.launcher.unref();
    this.after(killDelayMs, () => {
      const hangs = ending.kind === "timedOut";
      this.signal("SIGTERM", hangs);
      this.after(killDelayMs, () => this.signal("SIGKILL", hangs));
    });
    this.end(ending);
  }

  private signal(signal: NodeJS.Signals, wholeGroup: boolean): void {
    const pid = this.launcher?.pid;
    // The group stands in while the shell is still loading the command, or if /proc cannot tell.
    if (pid !== undefined) trySignal(wholeGroup ? -pid : (childrenOf(pid)[0] ?? -pid), signal);
  }

  private after(delayMs: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, Math.min(Math.max(Math.ceil(delayMs), 1), TIMER_MS_MAX));
    this.timer.unref();
  }

  private end(ending: ChildEnding): void {
    if (this.ended) return;
    this.ended = true;
    const durationMs = Math.round(performance.now() - this.startedMs);
    this.resolveResult({ ending, durationMs, output: this.output.text });
  }
}

function read(stream: unknown, onBytes: (bytes: Buffer) => void): void {
  (stream as Socket | null)
    ?.on("error", () => undefined)
    .on("data", onBytes)
    .unref();
}

/** One full turn of the event loop reads what the pipes hold. */
function afterReading(action: () => void): void {
  setImmediate(() => setImmediate(action));
}
