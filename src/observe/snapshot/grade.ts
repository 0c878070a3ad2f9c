/** How much attention a cluster or the arbitrator needs, as the page and the text both rank it. */
import { finding, worstFirst } from "../../pure/finding.js";
import { arbitrates } from "./group.js";
import type {
  ArbitratorSnapshot,
  ArbitratorSummary,
  ClusterSnapshot,
  Finding,
  Health,
} from "./snapshot.js";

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

export const HANDOVER_IMMEDIATE = finding(
  "warning",
  "handoverImmediate",
  "With handover=immediate, both halves of a split cluster can be quorate at once.",
  "Start qnetd without that setting.",
);

/** An earlier release lists none, and has fields for the two that it knows. */
function ownFindings({ findings, handover, registerFault }: ArbitratorSummary): Finding[] {
  if (findings !== undefined) return worstFirst(findings);
  return [
    ...(handover === "immediate" ? [HANDOVER_IMMEDIATE] : []),
    ...(registerFault ? [finding("warning", "registerDamaged", registerFault, "")] : []),
  ];
}

type Summary = ArbitratorSummary & Pick<ArbitratorSnapshot, "ofOwner">;

/** Members share a store and a register, so much of what the owner finds is found here too. */
function onlyOnOwner({ ofOwner, findings: own = [] }: Summary): Finding[] {
  return (ofOwner?.findings ?? [])
    .filter(({ problem }) => own.every((it) => it.problem !== problem))
    .map((it) => ({ ...it, problem: `On the owner: ${it.problem}` }));
}

/** Of the arbitrator itself, whatever its clusters do. */
export function ownHealth(summary: Summary): Pick<Health, "level" | "findings"> {
  const findings = worstFirst([...ownFindings(summary), ...onlyOnOwner(summary)]);
  const critical = findings.filter(({ severity }) => severity === "critical");
  if (critical.some(({ code }) => code === "noOwner")) return { level: "down", findings };
  if (critical.length > 0) return { level: "atRisk", findings };
  const isBlind =
    summary.group?.ready === false || findings.some((it) => it.code === "ownerUnasked");
  return { level: isBlind ? "unknown" : "ok", findings };
}

/** False for a group's member that is not the owner, and has not had the clusters from it. */
export function knowsClusters({ group, ofOwner, clusters }: ArbitratorSnapshot): boolean {
  return arbitrates(group) || ofOwner !== undefined || clusters.length > 0;
}
