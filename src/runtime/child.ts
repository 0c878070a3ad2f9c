import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, constants, openSync, readSync } from "node:fs";
import type { Readable } from "node:stream";
import { GRACE_MS, processTree, signalAll } from "./process-tree.js";

export interface ChildOptions {
  /** The program and its arguments. No shell reads them. */
  readonly argv: readonly string[];
  /** Whether a program without a slash is looked for on PATH, or in the working directory. */
  readonly usePath: boolean;
  /** The whole environment. */
  readonly env: NodeJS.ProcessEnv;
  readonly timeoutMs: number;
  readonly outputBytesMax: number;
}

export type ChildEnding =
  | { readonly kind: "exited"; readonly code: number }
  | { readonly kind: "signalled"; readonly signal: string }
  | { readonly kind: "timedOut" }
  | { readonly kind: "stopped" }
  | { readonly kind: "cannotStart"; readonly why: string };

export interface ChildResult {
  readonly ending: ChildEnding;
  readonly durationMs: number;
  /** The last `outputBytesMax` of stdout and stderr together. */
  readonly output: string;
}

/** Reading rests after each burst, so that endless output blocks its writer and not us. */
const BURST_BYTES = 256 * 1024;
const REST_MS = 10;
/** Node fires a longer timer at once. */
export const TIMER_MS_MAX = 2 ** 31 - 1;

export const NO_INTERPRETER = "it is neither a program nor a script; begin it with a #! line";

/**
 * One run of a program, in its own process group. Unless it exits with 0, whatever it started
 * is ended with it. Neither promise rejects.
 */
export class Child {
  /** Does not wait for a process that will not die, nor for one that inherited the pipes. */
  readonly result: Promise<ChildResult>;
  /** The process has been reaped, or never existed. On a hung disk this may never come. */
  readonly gone: Promise<void>;

  private resolveResult!: (result: ChildResult) => void;
  private resolveGone!: () => void;
  private readonly startedMs = performance.now();
  private process: ChildProcess | undefined;
  private timer: NodeJS.Timeout | undefined;
  private ended = false;
  private tail = Buffer.alloc(0);
  /** The processes that were sent SIGTERM. */
  private doomed: number[] = [];

  constructor(private readonly options: ChildOptions) {
    this.result = new Promise((resolve) => (this.resolveResult = resolve));
    this.gone = new Promise((resolve) => (this.resolveGone = resolve));
    try {
      this.start();
    } catch (error) {
      this.onStartFailure(error as NodeJS.ErrnoException);
    }
  }

  /** Ends the program and all that it started. Does nothing once it has ended. */
  stop(): void {
    this.terminate({ kind: "stopped" });
  }

  private start(): void {
    const { argv, usePath, env, timeoutMs } = this.options;
    const [program = "", ...args] = argv;
    const file = usePath || program.includes("/") ? program : `./${program}`;
    if (!usePath && process.platform === "linux" && needsShell(file)) {
      throw new Error(NO_INTERPRETER);
    }
    const child = spawn(file, args, {
      argv0: program,
      env,
      detached: true,
      stdio: ["ignore", "pipe", "pipe"],
    });
    child.on("error", (error) => this.onStartFailure(error));
    const { pid } = child;
    if (pid === undefined) return;
    this.process = child;
    this.collect(child.stdout);
    this.collect(child.stderr);
    child.on("exit", (code, signal) => this.onExit(pid, code, signal));
    // After a stall of our own, an exit that is already waiting gets its turn first.
    const expire = (): unknown => setImmediate(() => this.terminate({ kind: "timedOut" }));
    this.timer = setTimeout(expire, Math.min(Math.max(Math.ceil(timeoutMs), 1), TIMER_MS_MAX));
  }

  private collect(stream: Readable): void {
    const { outputBytesMax } = this.options;
    let burstBytes = 0;
    // A broken pipe costs only output; the exit status decides.
    stream.on("error", () => undefined);
    stream.on("data", (chunk: Buffer) => {
      const last = (bytes: Buffer): Buffer =>
        bytes.subarray(Math.max(0, bytes.length - outputBytesMax));
      this.tail = Buffer.from(last(Buffer.concat([this.tail, last(chunk)])));
      burstBytes += chunk.length;
      if (burstBytes < BURST_BYTES || this.ended) return;
      burstBytes = 0;
      stream.pause();
      setTimeout(() => stream.resume(), REST_MS);
    });
  }

  private onStartFailure(error: NodeJS.ErrnoException): void {
    this.resolveGone();
    this.end({ kind: "cannotStart", why: explainStartFailure(error, this.options) });
  }

  private onExit(pid: number, code: number | null, signal: string | null): void {
    clearTimeout(this.timer);
    if (code !== 0 || this.ended) signalAll([pid, ...this.doomed], "SIGKILL");
    this.resolveGone();
    this.end(
      code === null ? { kind: "signalled", signal: String(signal) } : { kind: "exited", code },
    );
  }

  private terminate(ending: ChildEnding): void {
    const pid = this.process?.pid;
    if (this.ended || pid === undefined) return;
    this.doomed = processTree(pid);
    signalAll(this.doomed, "SIGTERM");
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      signalAll([...processTree(pid), ...this.doomed], "SIGKILL");
      // By the time a stuck process exits, these numbers may belong to others.
      this.doomed = [];
      this.process?.unref();
    }, GRACE_MS);
    this.end(ending);
  }

  private end(ending: ChildEnding): void {
    if (this.ended) return;
    this.ended = true;
    const durationMs = Math.round(performance.now() - this.startedMs);
    const pipes = [this.process?.stdout, this.process?.stderr];
    for (const pipe of pipes) pipe?.resume();
    // One full turn of the event loop reads what the pipes hold. They stay open until the
    // process is gone, so that its clean-up does not die of SIGPIPE.
    setImmediate(() =>
      setImmediate(() => {
        this.resolveResult({ ending, durationMs, output: this.tail.toString() });
        for (const pipe of pipes) pipe?.pause();
        const close = (): void => pipes.forEach((pipe) => pipe?.destroy());
        void this.gone.then(close);
        setTimeout(close, GRACE_MS).unref();
      }),
    );
  }
}

/** Node hands /bin/sh any file that the kernel cannot run, and an empty one would then pass. */
function needsShell(file: string): boolean {
  let fd: number | undefined;
  try {
    fd = openSync(file, constants.O_RDONLY | constants.O_NONBLOCK);
    const head = Buffer.alloc(4);
    readSync(fd, head, 0, head.length, 0);
    const magic = head.toString("latin1");
    return !magic.startsWith("#!") && magic !== "\x7fELF";
  } catch {
    // Trying to start it gives the better reason.
    return false;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

export function explainStartFailure(
  error: Pick<NodeJS.ErrnoException, "code" | "message">,
  options: Pick<ChildOptions, "argv" | "usePath">,
): string {
  const program = options.argv[0] ?? "";
  const name = JSON.stringify(program);
  if (error.code === "EACCES") return `${name} is not an executable file; check its permissions`;
  if (error.code !== "ENOENT") return `${name}: ${error.message}`;
  if (program.includes("/")) return `${name}, or the interpreter on its first line, does not exist`;
  const where = options.usePath ? "is not on PATH" : "is not looked for on PATH";
  return `${name} ${where}; give its full path`;
}
