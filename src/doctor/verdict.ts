/** The doctor's last words, and its exit status. */
import { survivalInWords } from "../observe/snapshot/group-wording.js";
import type { GroupSnapshot } from "../observe/snapshot/group.js";
import { counted } from "../pure/words.js";
import type { Live } from "./live.js";
import type { Step } from "./steps.js";
import type { Transcript } from "./transcript.js";

/** 2 is for bad flags. Not knowing is no fault: with lms and wait_for_all, a healthy cluster may be so. */
export const EXIT = { ok: 0, broken: 1, atRisk: 3, unknown: 0 } as const;
type Outcome = keyof typeof EXIT;

/** Worst first. */
const LABELS = { broken: "BROKEN", atRisk: "AT RISK", unknown: "NOT KNOWN", ok: "OK" } as const;

export interface Evidence {
  /** Undefined on a cluster that has no device yet. */
  readonly live: Live | undefined;
  readonly now: Transcript;
  readonly later: Transcript;
  readonly file: string;
  /** Whether the file is other than what corosync runs with, and its path was tried. */
  readonly wasTried: boolean;
}

/** An outcome, and the sentence that gives its reason. */
type Reason = readonly [Outcome, string];

function atSteps(steps: readonly Step[]): string {
  return `at the step ${[...new Set(steps)].map((step) => `"${step}"`).join(", and at ")}`;
}

function ofPresent({ live, now }: Evidence): Reason[] {
  const { breaks } = now;
  const health = live?.health;
  if (breaks.length > 0) {
    const lingers = live?.connected && breaks.some((step) => /^(name|port|TLS)$/.test(step));
    const reasons = [
      `The path to the vote breaks ${atSteps(breaks)}.`,
      ...(lingers ? ["Qdevice still has an earlier connection, which a restart would end."] : []),
      ...(health && health.level !== "ok" ? [health.summary] : []),
    ];
    return [["broken", reasons.join(" ")]];
  }
  if (health === undefined) return [];
  const { level, summary } = health;
  // A cluster may survive any one loss, and still be unsafe in a split.
  if ((level === "ok" || level === "unknown") && now.count("RISK") > 0) {
    return [["atRisk", "The vote arrives here, but see RISK above."]];
  }
  return [[level === "down" ? "atRisk" : level, `The vote arrives here now. ${summary}`]];
}

function ofFuture({ now, later, file, wasTried }: Evidence): Reason[] {
  const reasons: Reason[] = [];
  const restartBreaks = [...now.restartBreaks, ...later.restartBreaks];
  if (restartBreaks.length > 0) {
    reasons.push(["atRisk", `The next restart would break the path ${atSteps(restartBreaks)}.`]);
  }
  if (later.breaks.length > 0) {
    reasons.push(["broken", `With ${file}, the path would break ${atSteps(later.breaks)}.`]);
  } else if (later.count("RISK") > 0) {
    reasons.push(["atRisk", `With ${file}, one fault could cost quorum.`]);
  } else if (wasTried && restartBreaks.length === 0) {
    reasons.push(["ok", `${file} passes what can be tested from here.`]);
  }
  return reasons;
}

export function verdictOf(evidence: Evidence): { exitCode: number; text: string } {
  const rank = ([outcome]: Reason): number => Object.keys(LABELS).indexOf(outcome);
  const reasons = [...ofPresent(evidence), ...ofFuture(evidence)].sort((a, b) => rank(a) - rank(b));
  const outcome = reasons[0]?.[0] ?? "unknown";
  const warnings = evidence.now.count("warn") + evidence.later.count("warn");
  const sentences = [
    `Verdict: ${LABELS[outcome]}.`,
    ...reasons.map(([, sentence]) => sentence),
    ...(outcome === "ok" && !evidence.live ? ["Until it is in use, there is no arbitrator."] : []),
    ...(outcome === "ok" && warnings > 0 ? [`See ${counted(warnings, "warning")} above.`] : []),
  ];
  return { exitCode: EXIT[outcome], text: sentences.join(" ") };
}

function ofMember(lines: Transcript, group: GroupSnapshot | undefined): Reason {
  const { breaks } = lines;
  if (group === undefined || breaks.length > 0)
    return ["broken", `Nodes get no vote through this member: it breaks ${atSteps(breaks)}.`];
  if (!group.ready)
    return ["unknown", "This member knows of no owner just now. Run this again in 10 s."];
  const serves = "Nodes that connect to this member are served";
  if (lines.count("RISK") > 0) return ["atRisk", `${serves}, but see RISK above.`];
  return [group.survivesLoss ? "ok" : "unknown", `${serves}. ${survivalInWords(group)}`];
}

/** On the host of a group's member. `group` is undefined if its daemon does not answer. */
export function memberVerdict(
  lines: Transcript,
  group: GroupSnapshot | undefined,
): { exitCode: number; text: string } {
  const [outcome, reason] = ofMember(lines, group);
  const warnings = lines.count("warn");
  const more =
    outcome !== "broken" && warnings > 0 ? ` See ${counted(warnings, "warning")} above.` : "";
  const rest = group?.ready ? " `castvote status` judges the clusters." : "";
  const text = `Verdict: ${LABELS[outcome]}. ${reason}${more}${rest}`;
  return { exitCode: EXIT[outcome], text };
}
