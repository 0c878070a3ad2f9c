import { type Finding, findingInWords } from "../pure/finding.js";

/** Those on the host of a group's member. A node has only the last. */
type GroupStep = "qnetd" | "etcd" | "members" | "owner" | "group";

/** The links of the chain from corosync to the vote, in order, and then the cluster as a whole. */
export type Step =
  | "corosync"
  | "configuration"
  | "flags"
  | "store"
  | "certificate"
  | "name"
  | "port"
  | "TLS"
  | "joining"
  | "vote"
  | "cluster"
  | GroupStep;

/** Where the chain is broken. The message has the cause and the remedy. */
export class Break extends Error {
  constructor(
    readonly step: Step,
    message: string,
  ) {
    super(message);
  }
}

/** `RISK`: a critical finding that is no break in this node's chain. */
export type Mark = "ok" | "note" | "warn" | "RISK" | "FAIL";

export type Report = (mark: Mark, step: Step, message: string) => void;

export const MARKS = { critical: "RISK", warning: "warn", note: "note" } as const;

export function reportFinding(report: Report, found: Finding): void {
  report(MARKS[found.severity], "cluster", findingInWords(found));
}

/** Reports a break, and then gives undefined. */
export async function attempt<T>(
  report: Report,
  work: () => T | Promise<T>,
): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Break)) throw error;
    report("FAIL", error.step, error.message);
    return undefined;
  }
}

/** Rejects with `late` after `waitMs`. The work itself goes on until the process exits. */
export async function within<T>(waitMs: number, work: Promise<T>, late: Error): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const overdue = new Promise<never>((_, reject) => (timer = setTimeout(reject, waitMs, late)));
  try {
    return await Promise.race([work, overdue]);
  } finally {
    clearTimeout(timer);
  }
}
