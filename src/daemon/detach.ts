/** Node cannot fork, so a daemon detaches by running its own command line again. */
import { spawn } from "node:child_process";

const DETACHED_MARK = "CASTVOTE_DETACHED";

/** Whether this is the detached copy. Clears the mark, which children must not inherit. */
export function takeDetachedMark(): boolean {
  const marked = process.env[DETACHED_MARK] !== undefined;
  delete process.env[DETACHED_MARK];
  return marked;
}

/** Starts the detached copy and relays its log until it is ready. Returns the exit code. */
export function startDetached(name: string): Promise<number> {
  const daemon = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    detached: true,
    // A pipe of our own: the caller's must close when we exit, or the caller waits for ever.
    stdio: ["ignore", "ignore", "pipe", "ipc"],
    env: { ...process.env, [DETACHED_MARK]: "1" },
  });
  daemon.stderr?.on("data", (chunk: Buffer) => process.stderr.write(chunk));
  // Interrupting a start must not leave a daemon behind.
  for (const signal of ["SIGTERM", "SIGINT"] as const)
    process.on(signal, () => daemon.kill(signal));
  return new Promise((resolve) => {
    const fail = (reason: string): void => {
      process.stderr.write(`${name}: did not start: ${reason}\n`);
      resolve(1);
    };
    daemon.on("message", () => setImmediate(resolve, 0));
    daemon.on("error", (error) => fail(error.message));
    daemon.on("close", (code, signal) => {
      if (code) resolve(code);
      else fail(`it was stopped by ${signal ?? "a signal"}`);
    });
  });
}

/** Lets the process that started this copy exit. */
export function reportReady(): void {
  // The callback takes the error if that process has gone already.
  process.send?.("ready", () => undefined);
}
