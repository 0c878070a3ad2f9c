/** What one call of an agent came to, in words for the log and for `castvote test-alert`. */
import { secondsInWords } from "../../pure/words.js";
import type { ChildEnding, ChildResult } from "../../runtime/child.js";
import type { AgentFault } from "./agent-check.js";
import type { Target } from "./alert.js";

/** How programs complain of a unit that is confined as the arbitrator's is. */
const SIGNS_OF_CONFINEMENT =
  /read-only file system|no new privileges|not permitted|permission denied(?! \()/i;
const CONFINED =
  "The arbitrator's unit lets an agent gain no privilege and write almost nowhere, so sudo and " +
  "the sendmail of Postfix or Exim fail. For mail, use the agent " +
  "/usr/share/castvote-qnetd/alerts/mail. For files, add LogsDirectory=castvote with " +
  "`systemctl edit corosync-qnetd`, restart the daemon, and write to /var/log/castvote.";

export interface Verdict {
  /** Goes on from "The agent", as in "exited with 3". Null if it exited with 0. */
  readonly failure: string | null;
  readonly remedy: string | null;
  readonly output: string;
}

function failureOf(ending: ChildEnding, { timeoutMs }: Target): string | null {
  if (ending.kind === "exited") return ending.code ? `exited with ${ending.code}` : null;
  if (ending.kind === "signalled") return `was killed by ${ending.signal}`;
  if (ending.kind === "cannotStart") return `did not start: ${ending.why}`;
  return `was ended at its timeout of ${secondsInWords(timeoutMs)}`;
}

/** `fault` is what is wrong with the agent's file, if the call failed and something is. */
export function verdictOf(target: Target, result: ChildResult, fault?: AgentFault): Verdict {
  const output = result.output.trim();
  if (fault) return { failure: fault.cause, remedy: fault.remedy, output };
  // Of the two units, only the arbitrator's has a user of its own.
  const isConfined = process.env.INVOCATION_ID !== undefined && process.getuid?.() !== 0;
  const remedy = isConfined && SIGNS_OF_CONFINEMENT.test(output) ? CONFINED : null;
  return { failure: failureOf(result.ending, target), remedy, output };
}

/** 126 and 127 are how env, on a #! line, says that it could not start the interpreter. */
export function mayNotHaveStarted({ ending }: ChildResult): boolean {
  return (
    ending.kind === "cannotStart" || (ending.kind === "exited" && [126, 127].includes(ending.code))
  );
}
