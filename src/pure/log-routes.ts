/** Decides where log lines go. Priorities and facilities are syslog's numbers. */

export const PRIORITIES = { error: 3, warn: 4, notice: 5, info: 6, debug: 7 } as const;
export const DAEMON_FACILITY = 3;

/** `unread`: it is /dev/null, or will be closed when the daemon has detached. */
export type StderrKind = "read" | "journal" | "unread";

/** What corosync.conf asks for. Whatever it leaves out is undefined. */
export interface LogWishes {
  readonly toStderr?: boolean | undefined;
  readonly toSyslog?: boolean | undefined;
  readonly facility?: number | undefined;
  readonly syslogPriority?: number | undefined;
  readonly debug?: boolean | undefined;
  readonly timestamp?: boolean | undefined;
}

/** The least urgent priority that each destination takes. */
export interface Routes {
  readonly stderr: number;
  readonly syslog: number;
}

const NOTHING = -1;

export function routesFor(kind: StderrKind, wishes: LogWishes, debugCount: number): Routes {
  const { toStderr = true, facility = DAEMON_FACILITY, syslogPriority = PRIORITIES.info } = wishes;
  const { toSyslog = kind !== "read" || !toStderr } = wishes;
  const upTo = (priority: number): number =>
    debugCount > 0 || wishes.debug ? PRIORITIES.debug : priority;
  const stderr = toStderr ? upTo(PRIORITIES.info) : NOTHING;
  const syslog = toSyslog ? upTo(syslogPriority) : NOTHING;
  if (kind !== "journal" || !toSyslog) return { stderr, syslog };
  // Both end in the journal, which should get one copy. Its stream cannot carry a facility.
  return facility === DAEMON_FACILITY
    ? { stderr: syslog, syslog: NOTHING }
    : { stderr: NOTHING, syslog };
}
