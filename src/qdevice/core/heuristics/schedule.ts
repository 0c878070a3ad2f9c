import { isDeepStrictEqual } from "node:util";
import type { Heuristics } from "../../../protocol/values.js";
import type { HeuristicsConfig } from "../../../corosync-conf/rules/device-config.js";
import { emit, type Step } from "../effects.js";
import type { HeuristicsOutcome } from "./outcome.js";

export type Occasion = "membership" | "connect" | "regular";

/** Decides when the heuristics run, and whether their result belongs to the current ring. */
export class HeuristicsSchedule {
  /** Undefined while heuristics are off. */
  result: Heuristics | undefined;
  readonly resultBy: Partial<Record<Occasion, Heuristics>> = {};
  last: { outcome: HeuristicsOutcome; atMs: number } | undefined;
  /** Why the run under way was started. */
  running: Occasion | undefined;
  wakeAtMs = Infinity;
  private runId = 0;

  constructor(private config: HeuristicsConfig) {}

  /** A run for a new ring is never cut short by a lesser one, which would only delay the report. */
  run(occasion: Occasion, step: Step): void {
    if (this.config.mode === "off") return;
    if (this.running !== undefined && occasion === "regular") return;
    if (this.running === "membership" && occasion !== "membership") return;
    this.start(occasion, step);
  }

  reconfigure(config: HeuristicsConfig, step: Step): void {
    if (isDeepStrictEqual(config, this.config)) return;
    this.config = config;
    if (config.mode !== "off") return this.start(this.running ?? "regular", step);
    this.cancel(step);
    this.result = undefined;
    this.last = undefined;
  }

  cancel(step: Step): void {
    if (this.running) step.effects.push({ kind: "cancelHeuristics" });
    this.running = undefined;
    this.wakeAtMs = Infinity;
  }

  advance(step: Step): void {
    if (step.nowMs >= this.wakeAtMs) this.start("regular", step);
  }

  finished(runId: number, outcome: HeuristicsOutcome, step: Step): void {
    if (runId !== this.runId || this.running === undefined) return;
    const { result } = outcome;
    if (result !== this.result) {
      const level = result === "pass" ? "notice" : "error";
      emit(step, { type: "heuristics", level, message: explainOutcome(outcome), result });
    }
    this.result = result;
    this.resultBy[this.running] = result;
    this.last = { outcome, atMs: step.nowMs };
    this.running = undefined;
    if (this.config.mode === "on") this.wakeAtMs = step.nowMs + this.config.intervalMs;
  }

  private start(occasion: Occasion, step: Step): void {
    const { commands, timeoutMs, syncTimeoutMs } = this.config;
    this.running = occasion;
    this.wakeAtMs = Infinity;
    step.effects.push({
      kind: "runHeuristics",
      runId: ++this.runId,
      commands,
      timeoutMs: occasion === "membership" ? syncTimeoutMs : timeoutMs,
    });
  }
}

function explainOutcome({ result, commands }: HeuristicsOutcome): string {
  if (result === "pass") return "The heuristics pass.";
  const failed = commands.filter(({ passed, cutShort }) => !passed && !cutShort);
  const details = failed.map(({ name, detail }) => `exec_${name} ${detail}`).join("; ");
  return `The heuristics fail, so this node would lose an even split: ${details}.`;
}
