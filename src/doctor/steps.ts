/** The links of the chain from corosync to the vote, in order. */
export type Step =
  | "corosync"
  | "configuration"
  | "store"
  | "certificate"
  | "name"
  | "port"
  | "TLS"
  | "joining"
  | "vote";

/** Where the chain is broken. The message has the cause and the remedy. */
export class Break extends Error {
  constructor(
    readonly step: Step,
    message: string,
  ) {
    super(message);
  }
}

export type Report = (verdict: "ok" | "warn" | "FAIL", step: Step, message: string) => void;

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
