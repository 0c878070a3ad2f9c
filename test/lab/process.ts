import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { setPriority } from "node:os";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";

/** How long a process gets to end after a signal that should end it. */
const STOP_TIMEOUT_MS = 15_000;
const FAVOURED_NICENESS = -15;

/** Resolves with the pid that a launch script writes to `report`; fails if the script ends first. */
export async function readPid(child: ChildProcess, report: Readable): Promise<number> {
  let complaint = "";
  const collect = (chunk: Buffer): void => void (complaint += chunk.toString());
  child.stderr?.on("data", collect);
  const pid = await Promise.race([
    once(report, "data").then(([line]) => Number(String(line))),
    once(child, "close").then(() => undefined),
  ]);
  child.stderr?.off("data", collect);
  if (pid === undefined) throw new Error(`${child.spawnfile} failed in the lab: ${complaint}`);
  return pid;
}

/** A long-running program on a lab host. */
export class LabProcess {
  /** Resolves with the exit status: 128 plus the signal's number after a fatal signal. */
  readonly exited: Promise<number>;
  /** Its pid as the test sees it, good for /proc. The host itself knows it by another. */
  pid = 0;
  running = true;
  private readonly lines: string[] = [];

  constructor(child: ChildProcess, onLine?: (line: string) => void) {
    for (const input of [child.stdout, child.stderr]) {
      if (input === null) continue;
      createInterface({ input }).on("line", (line) => {
        this.lines.push(line);
        onLine?.(line);
      });
    }
    this.exited = new Promise((resolve) => {
      child.once("exit", (status) => {
        this.running = false;
        resolve(status ?? 137);
      });
    });
  }

  /** Standard output and standard error so far. */
  get log(): string {
    return this.lines.join("\n");
  }

  signal(signal: NodeJS.Signals): void {
    if (!this.running) throw new Error(`Cannot send ${signal}: the process ended.\n${this.log}`);
    process.kill(this.pid, signal);
  }

  /** Puts it ahead of the tools and the starting labs that compete for the processor. */
  favour(): void {
    try {
      for (const thread of readdirSync(`/proc/${this.pid}/task`)) {
        setPriority(Number(thread), FAVOURED_NICENESS);
      }
    } catch {
      // It has ended, or this machine allows no such thing. Either way the test can go on.
    }
  }

  /** Ends the process, frozen or not, and returns its exit status. */
  async stop(signal: NodeJS.Signals = "SIGTERM"): Promise<number> {
    try {
      if (this.running) process.kill(this.pid, signal);
      if (this.running) process.kill(this.pid, "SIGCONT");
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
    }
    const late = once(AbortSignal.timeout(STOP_TIMEOUT_MS), "abort").then(() => undefined);
    const status = await Promise.race([this.exited, late]);
    if (status !== undefined) return status;
    throw new Error(`Still running ${STOP_TIMEOUT_MS} ms after ${signal}.\n${this.log}`);
  }
}
