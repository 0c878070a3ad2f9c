/** Keeps a program's surroundings, such as a closed pipe or a full disk, from being a crash. */
import { readlinkSync } from "node:fs";
import { errorCode } from "../pure/errors.js";
import { explainError, fileTrouble } from "./file-error.js";

/** A reader such as `head` has seen enough. A pipe from Node is a socket, which may be reset. */
const READER_HAS_LEFT = ["EPIPE", "ECONNRESET"];

function outputTrouble(error: Error): string {
  let path = "";
  try {
    path = readlinkSync("/proc/self/fd/1");
  } catch {
    // Without /proc the file has no name, and so no remedy.
  }
  const { cause, remedy } = fileTrouble(error, path, "write");
  const isOnDisk = path.startsWith("/") && !path.startsWith("/dev/");
  return `${cause} ${isOnDisk ? remedy : "Send it somewhere else."}`.trimEnd();
}

/**
 * Call this first in every program. Output that cannot be written never ends it, so a change is
 * finished and a daemon runs on. A reader that has left changes nothing. Any other loss of output
 * is reported, and turns an exit with 0 into one with `failureCode`.
 */
export function guardProgram(name: string, failureCode: number): void {
  const complain = (text: string): void => void process.stderr.write(`${name}: ${text}\n`);
  let isOutputLost = false;
  const onOutputError = (error: Error | null): void => {
    if (error === null || isOutputLost || READER_HAS_LEFT.includes(errorCode(error) ?? "")) return;
    isOutputLost = true;
    complain(`Can't write the output: ${outputTrouble(error)}`);
  };
  process.stdout.on("error", onOutputError);
  process.stderr.on("error", () => undefined);
  process.on("exit", (code) => {
    // A failed write is announced a tick later, which an exit does not wait for.
    onOutputError(process.stdout.errored);
    if (isOutputLost && code === 0) process.exitCode = failureCode;
  });
  process.on("uncaughtException", (error: unknown) => {
    // A daemon adds a listener of its own, to stop in order.
    if (process.listenerCount("uncaughtException") > 1) return;
    complain(explainCrash(error));
    process.exit(failureCode);
  });
}

/** A failed system call is the host's trouble. Only our own mistakes get a trace. */
export function explainCrash(error: unknown): string {
  if (error instanceof Error && "syscall" in error) return explainError(error);
  const trace = error instanceof Error ? error.stack : undefined;
  return `Stopping on an internal error; please report it: ${trace ?? String(error)}`;
}
