import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import type { ChildResult } from "../../runtime/child.js";
import { type Libc, loadLibc } from "../../runtime/libc.js";
import type { HeuristicsCommand } from "../../corosync-conf/rules/device-config.js";
import type { CommandOutcome, HeuristicsOutcome } from "../core/heuristics/outcome.js";
import { HeuristicProcess } from "./heuristic-process.js";

export interface HeuristicsRunnerOptions {
  /** Whether a program without a slash is looked for on PATH. */
  readonly usePath: boolean;
  /** Includes commands of earlier runs that have not died yet, as on a hung disk. */
  readonly processesMax: number;
  /** How long a command that is no longer wanted runs on before SIGTERM, and again before SIGKILL. */
  readonly killDelayMs?: number;
}

/** The longest that stock waits. */
const KILL_DELAY_MS = 5000;
/** How long a run waits for killed commands to go. */
const REAP_MS_MAX = 1000;

interface Run {
  readonly children: HeuristicProcess[];
  /** The name of the first command to fail. */
  failed?: string;
  cancelled: boolean;
}

/** Runs one set of heuristics at a time. */
export class HeuristicsRunner {
  private current: Run | undefined;
  private processes = 0;
  /** Commands of cancelled runs that still have time to finish. */
  private readonly lingering = new Set<HeuristicProcess>();
  private libc: Libc | undefined;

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
    this.libc = await loadLibc();
    await this.makeRoom(commands.length);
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
    for (const child of this.current.children) {
      child.stop();
      this.lingering.add(child);
      void child.gone.then(() => this.lingering.delete(child));
    }
    this.current = undefined;
  }

  /** Runs that newer memberships have cut short must not fail this one, by filling the limit. */
  private async makeRoom(count: number): Promise<void> {
    if (this.processes + count <= this.options.processesMax || this.lingering.size === 0) return;
    const children = [...this.lingering];
    for (const child of children) child.kill();
    const gone = Promise.all(children.map((child) => child.gone));
    await Promise.race([gone, sleep(REAP_MS_MAX, undefined, { ref: false })]);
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
    const outcome = { name, passed, detail, durationMs, output };
    return ending.kind === "stopped" ? { ...outcome, cutShort: true } : outcome;
  }

  private start(run: Run, argv: readonly string[], deadlineMs: number): Promise<ChildResult> {
    const { usePath, processesMax, killDelayMs = KILL_DELAY_MS } = this.options;
    if (this.processes >= processesMax) {
      const why = `${processesMax} commands are still running, which is -S heuristics_max_processes`;
      return Promise.resolve({ ending: { kind: "cannotStart", why }, durationMs: 0, output: "" });
    }
    const timeoutMs = deadlineMs - performance.now();
    const child = new HeuristicProcess({ argv, usePath, timeoutMs, killDelayMs, libc: this.libc });
    // Stock starts every command, even if the first fails at once.
    if (run.failed !== undefined) child.stop();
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
