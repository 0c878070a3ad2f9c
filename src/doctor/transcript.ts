import type { Mark, Report, Step } from "./steps.js";

export interface Output {
  readonly report: Report;
  /** A paragraph between the steps. */
  say(text: string): void;
}

/** Passes on what the steps say, and keeps what the verdict needs of it. */
export class Transcript {
  private readonly lines: { mark: Mark; step: Step; message: string }[] = [];
  /** The steps that hold now, but would not after a restart. */
  readonly restartBreaks: Step[] = [];

  constructor(private readonly output: Report) {}

  readonly report: Report = (mark, step, message) => {
    this.lines.push({ mark, step, message });
    this.output(mark, step, message);
  };

  /** For what is not in use yet, where a break is a warning. */
  readonly reportForRestart: Report = (mark, step, message) => {
    if (mark !== "FAIL") return this.report(mark, step, message);
    this.restartBreaks.push(step);
    this.report("warn", step, `This will break at the next restart:\n${message}`);
  };

  get breaks(): Step[] {
    return this.lines.filter(({ mark }) => mark === "FAIL").map(({ step }) => step);
  }

  count(wanted: Mark): number {
    return this.lines.filter(({ mark }) => mark === wanted).length;
  }

  has(text: string): boolean {
    return this.lines.some(({ message }) => message.includes(text));
  }
}
