import { isDeepStrictEqual } from "node:util";
import type { Heuristics } from "../../../protocol/values.js";
import type { HeuristicsConfig } from "../../../corosync-conf/rules/device-config.js";
import { emit, type Turn } from "../effects.js";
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
  run(occasion: Occasion, turn: Turn): void {
    if (this.config.mode === "off") return;
    if (this.running !== undefined && occasion === "regular") return;
    if (this.running === "membership" && occasion !== "membership") return;
    this.start(occasion, turn);
  }

  reconfigure(config: HeuristicsConfig, turn: Turn): void {
    if (isDeepStrictEqual(config, this.config)) return;
    this.config = config;
    if (config.mode !== "off") return this.start(this.running ?? "regular", turn);
    this.cancel(turn);
    this.result = undefined;
    this.last = undefined;
  }

  cancel(turn: Turn): void {
    if (this.running) turn.effects.push({ kind: "cancelHeuristics" });
    this.running = undefined;
    this.wakeAtMs = Infinity;
  }

  advance(turn: Turn): void {
    if (turn.nowMs >= this.wakeAtMs) this.start("regular", turn);
  }

  finished(runId: number, outcome: HeuristicsOutcome, turn: Turn): void {
    if (runId !== this.runId || this.running === undefined) return;
    const { result } = outcome;
    if (result !== this.result) {
      const level = result === "pass" ? "notice" : "error";
      emit(turn, { type: "heuristics", level, message: explainOutcome(outcome), result });
    }
    this.result = result;
    this.resultBy[this.running] = result;
    this.last = { outcome, atMs: turn.nowMs };
    this.running = undefined;
    if (this.config.mode === "on") this.wakeAtMs = turn.nowMs + this.config.intervalMs;
  }

  private start(occasion: Occasion, turn: Turn): void {
    const { commands, timeoutMs, syncTimeoutMs } = this.config;
    this.running = occasion;
    this.wakeAtMs = Infinity;
    turn.effects.push({
      kind: "runHeuristics",
      runId: ++this.runId,
      commands,
      timeoutMs: occasion === "membership" ? syncTimeoutMs : timeoutMs,
    });
  }
}

function explainOutcome({ result, commands }: HeuristicsOutcome): string {
  if (result === "pass") return "The heuristics pass.";
  const failed = commands.filter(({ passed }) => !passed);
  const details = failed.map(({ name, detail }) => `exec_${name} ${detail}`).join("; ");
  return `The heuristics fail, so this node would lose an even split: ${details}.`;
}
