import { setImmediate as nextTurn } from "node:timers/promises";
import { Child, type ChildResult } from "../../runtime/child.js";
import type { HeuristicsCommand } from "../../corosync-conf/rules/device-config.js";
import type { CommandOutcome, HeuristicsOutcome } from "../core/heuristics/outcome.js";

export interface HeuristicsRunnerOptions {
  /** Whether a program without a slash is looked for on PATH. */
  readonly usePath: boolean;
  /** Includes commands of earlier runs that have not died yet, as on a hung disk. */
  readonly processesMax: number;
}

const OUTPUT_BYTES_MAX = 4096;

interface Run {
  readonly children: Child[];
  /** The name of the first command to fail. */
  failed?: string;
  cancelled: boolean;
}

/** Runs one set of heuristics at a time. */
export class HeuristicsRunner {
  private current: Run | undefined;
  private processes = 0;

  constructor(private readonly options: HeuristicsRunnerOptions) {}

  /**
   * Resolves once all have passed or one has failed, and never rejects. A new run or `cancel`
   * ends this one, which then resolves undefined.
   */
  async run(
    commands: readonly HeuristicsCommand[],
    timeoutMs: number,
  ): Promise<HeuristicsOutcome | undefined> {
    this.cancel();
    const run: Run = { children: [], cancelled: false };
    this.current = run;
    const deadlineMs = performance.now() + timeoutMs;
    const pending: Promise<CommandOutcome>[] = [];
    for (const command of commands) {
      // Starting a process blocks for some milliseconds, so heartbeats get a turn before each.
      await nextTurn();
      if (run.cancelled) return undefined;
      pending.push(this.runCommand(run, command, deadlineMs, timeoutMs));
    }
    const outcomes = await Promise.all(pending);
    if (run.cancelled) return undefined;
    this.current = undefined;
    return { result: run.failed === undefined ? "pass" : "fail", commands: outcomes };
  }

  cancel(): void {
    if (this.current === undefined) return;
    this.current.cancelled = true;
    for (const child of this.current.children) child.stop();
    this.current = undefined;
  }

  private async runCommand(
    run: Run,
    { name, argv }: HeuristicsCommand,
    deadlineMs: number,
    timeoutMs: number,
  ): Promise<CommandOutcome> {
    const { ending, durationMs, output } = await this.start(run, argv, deadlineMs);
    const passed = ending.kind === "exited" && ending.code === 0;
    if (!passed && run.failed === undefined) {
      run.failed = name;
      // The others have the same deadline, and should each report that they missed it.
      if (ending.kind !== "timedOut") for (const child of run.children) child.stop();
    }
    const detail = describe(ending, timeoutMs, run.failed);
    return { name, passed, detail, durationMs, output };
  }

  private start(run: Run, argv: readonly string[], deadlineMs: number): Promise<ChildResult> {
    const { usePath, processesMax } = this.options;
    const unstarted = (ending: ChildResult["ending"]): Promise<ChildResult> =>
      Promise.resolve({ ending, durationMs: 0, output: "" });
    if (run.failed !== undefined) return unstarted({ kind: "stopped" });
    if (this.processes >= processesMax) {
      const why = `${processesMax} commands are still running, which is -S heuristics_max_processes`;
      return unstarted({ kind: "cannotStart", why });
    }
    const child = new Child({
      argv,
      usePath,
      env: process.env,
      timeoutMs: deadlineMs - performance.now(),
      outputBytesMax: OUTPUT_BYTES_MAX,
    });
    run.children.push(child);
    this.processes++;
    void child.gone.then(() => this.processes--);
    return child.result;
  }
}

function describe(ending: ChildResult["ending"], timeoutMs: number, failed?: string): string {
  switch (ending.kind) {
    case "exited":
      return `exited with code ${ending.code}`;
    case "signalled":
      return `ended by ${ending.signal}`;
    case "timedOut":
      return `timed out after ${timeoutMs} ms`;
    case "cannotStart":
      return `cannot start: ${ending.why}`;
    case "stopped":
      return `not finished, since ${failed} had already failed`;
  }
}
