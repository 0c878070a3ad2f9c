/** How much attention a cluster or the arbitrator needs, as the page and the text both rank it. */
import { finding, worstFirst } from "../../pure/finding.js";
import type { ArbitratorSummary, ClusterSnapshot, Finding, Health } from "./snapshot.js";

/** The levels of health, worst first. `warning` is an `ok` that has something wrong all the same. */
export const GRADES = ["down", "atRisk", "unknown", "warning", "ok"] as const;
export type Grade = (typeof GRADES)[number];

export function gradeOf({ level, findings }: Pick<Health, "level" | "findings">): Grade {
  return level === "ok" && findings.some(({ severity }) => severity !== "note") ? "warning" : level;
}

/** All that a ranking needs to keep of a cluster. */
export interface Urgency {
  readonly name: string;
  readonly verified: boolean;
  readonly grade: Grade;
  /** When its trouble began, or 0. */
  readonly sinceMs: number;
}

export function urgencyOf({ name, verified, health }: ClusterSnapshot): Urgency {
  const grade = gradeOf(health);
  const since = grade !== "ok" && health.headline?.since;
  return { name, verified, grade, sinceMs: since ? Date.parse(since) : 0 };
}

/** The newest trouble is what woke the reader. Anyone can make up a cluster that is not verified. */
export function compareUrgency(a: Urgency, b: Urgency): number {
  return (
    GRADES.indexOf(a.grade) - GRADES.indexOf(b.grade) ||
    Number(b.verified) - Number(a.verified) ||
    b.sinceMs - a.sinceMs ||
    (a.name < b.name ? -1 : 1)
  );
}

export function worstOf(grades: readonly Grade[]): Grade {
  return GRADES.find((grade) => grades.includes(grade)) ?? "ok";
}

/** An earlier release gives only a problem and a remedy. */
export function completed(findings: readonly Finding[]): Finding[] {
  return findings.map((given) => ({ ...finding("critical", "general", "", ""), ...given }));
}

/** An earlier release lists none, and has fields for the two that it knows. */
function ownFindings({ findings, handover, registerFault }: ArbitratorSummary): Finding[] {
  if (findings !== undefined) return worstFirst(findings);
  const unsafe = finding(
    "warning",
    "handoverImmediate",
    "With handover=immediate, both halves of a split cluster can be quorate at once.",
    "Start qnetd without that setting.",
  );
  return [
    ...(handover === "immediate" ? [unsafe] : []),
    ...(registerFault ? [finding("warning", "registerDamaged", registerFault, "")] : []),
  ];
}

/** Of the arbitrator itself, whatever its clusters do. */
export function ownHealth(summary: ArbitratorSummary): Pick<Health, "level" | "findings"> {
  const findings = ownFindings(summary);
  return { level: findings[0]?.severity === "critical" ? "atRisk" : "ok", findings };
}
