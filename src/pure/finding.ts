/** One thing that is wrong. Status, doctor, log, page, JSON, metrics and alerts all show these. */
import { causeAndRemedy } from "./sentences.js";

/**
 * Worst first. `critical`: quorum is lost, or one more fault would cost it or make two halves
 * quorate. `warning`: it will hurt later, such as at the next restart. `note`: a limit to know of.
 */
export const SEVERITIES = ["critical", "warning", "note"] as const;
export type Severity = (typeof SEVERITIES)[number];

export interface Finding {
  /** A fixed word for this kind of finding, such as `split`. It never holds a peer's text. */
  readonly code: string;
  readonly severity: Severity;
  /** What happened, and why. */
  readonly problem: string;
  /** What to do. Commands stand in backticks, so put other people's text in with `command`. */
  readonly remedy: string;
  /** What was seen, such as an address or the system's own error. */
  readonly evidence: readonly string[];
}

export function finding(
  severity: Severity,
  code: string,
  problem: string,
  remedy: string,
  ...evidence: string[]
): Finding {
  return { code, severity, problem, remedy, evidence };
}

/** Keeps the order within one severity, in which a cause stands before its effects. */
export function worstFirst(findings: readonly Finding[]): Finding[] {
  const rank = ({ severity }: Finding): number => SEVERITIES.indexOf(severity);
  return [...findings].sort((a, b) => rank(a) - rank(b));
}

/** For a log or an alert. */
export function findingInWords({ problem, remedy, evidence }: Finding): string {
  return [problem, remedy, ...(evidence.length > 0 ? [`(${evidence.join("; ")})`] : [])].join(" ");
}

export type Advice = Pick<Finding, "problem" | "remedy">;

/** For a message of ours whose first sentence is the problem. */
export function splitAdvice(message: string): Advice {
  const [problem, rest] = causeAndRemedy(message);
  // The log's messages set commands in quotes.
  const remedy = rest.replace(/"((?:castvote|qdevice-net-certutil) [^"]*)"/g, "`$1`");
  return { problem, remedy };
}

export function fromMessage(
  severity: Severity,
  code: string,
  message: string | undefined,
): Finding[] {
  return message === undefined ? [] : [{ severity, code, ...splitAdvice(message), evidence: [] }];
}
