import { createRequire } from "node:module";
import type { Writable } from "node:stream";
import type * as Pino from "pino";
import { escapeControls, toReadableLine } from "./format.js";
import { LogOutput, openStderr } from "./output.js";
import { DAEMON_FACILITY, PRIORITIES, routesFor } from "../../pure/log-routes.js";
import type { LogWishes, StderrKind } from "../../pure/log-routes.js";
import { SyslogStream, toSyslogLine } from "./syslog.js";

const LEVELS = { debug: 20, info: 30, notice: 35, warn: 40, error: 50 } as const;

export type LogLevel = keyof typeof LEVELS;
export type LogFormat = "text" | "json";
/** The message's facts, for programs. Only JSON shows them. */
export type LogFields = Readonly<Record<string, unknown>>;
export type Log = Readonly<Record<LogLevel, (message: string, fields?: LogFields) => void>>;

/** The log as its owner sees it. Everything else takes a `Log`. */
export interface RootLog extends Log {
  /** An error that reaches standard error whatever was wished. */
  fatal(message: string): void;
  /** Replaces all earlier wishes. */
  follow(wishes: LogWishes): void;
  /** Waits, briefly, for queued lines to be written. */
  flush(): Promise<void>;
}

export interface LogOptions {
  readonly name: string;
  /** 1 adds debug lines. 2 also gives them the priority info, which syslog daemons keep. */
  readonly debugCount?: number;
  readonly format?: LogFormat;
  /** Standard error unless given. */
  readonly stream?: Writable;
  readonly stderrKind?: StderrKind;
}

export function createLog(options: LogOptions): RootLog {
  const { name, debugCount = 0, format = "text", stderrKind = "read" } = options;
  let wishes: LogWishes = {};
  let routes = routesFor(stderrKind, wishes, debugCount);
  const toJson = format === "json" ? jsonRenderer(name) : undefined;
  // An error, so that no level hides the gap.
  const reportDropped = (place: string) => (count: number) =>
    write("error", `${count} log lines were dropped because ${place} did not take them`);
  const fatal = (message: string): void => write("error", message, undefined, true);
  const stderr = new LogOutput(options.stream ?? openStderr(), reportDropped("standard error"));
  const syslogStream = new SyslogStream(name, fatal);
  const syslog = new LogOutput(syslogStream, reportDropped("syslog"));

  function write(level: LogLevel, message: string, fields?: LogFields, forced = false): void {
    const toStderr = forced || PRIORITIES[level] <= routes.stderr;
    const toSyslog = PRIORITIES[level] <= routes.syslog;
    if (!toStderr && !toSyslog) return;
    const priority = level === "debug" && debugCount > 1 ? PRIORITIES.info : PRIORITIES[level];
    const text = escapeControls(toJson?.(level, message, fields) ?? message);
    if (toSyslog) syslog.write(toSyslogLine(wishes.facility ?? DAEMON_FACILITY, priority, text));
    if (!toStderr) return;
    if (stderrKind === "journal") stderr.write(`<${priority}>${text}\n`);
    else if (format === "json") stderr.write(`${text}\n`);
    else stderr.write(toReadableLine(level, text, wishes.timestamp ?? true));
  }

  const at =
    (level: LogLevel): Log[LogLevel] =>
    (message, fields) =>
      write(level, message, fields);
  return {
    debug: at("debug"),
    info: at("info"),
    notice: at("notice"),
    warn: at("warn"),
    error: at("error"),
    fatal,
    follow(newWishes) {
      wishes = newWishes;
      routes = routesFor(stderrKind, wishes, debugCount);
    },
    async flush() {
      await Promise.all([stderr.flush(), syslog.flush().then(() => syslogStream.finish())]);
    },
  };
}

function jsonRenderer(
  name: string,
): (level: LogLevel, message: string, fields?: LogFields) => string {
  // Loaded only here, as it adds megabytes to a daemon that logs text.
  const { pino } = createRequire(import.meta.url)("pino") as typeof Pino;
  let line = "";
  const logger = pino<LogLevel, true>(
    {
      level: "debug",
      customLevels: LEVELS,
      useOnlyCustomLevels: true,
      base: { name, pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { fields: toPlainFields },
    },
    { write: (json) => void (line = json) },
  );
  return (level, message, fields) => {
    logger[level](fields === undefined ? {} : { fields }, message);
    return line.trimEnd();
  };
}

/** JSON would show an Error as `{}`, and its readers would round a 64-bit number. */
function toPlainFields(fields: LogFields): LogFields {
  const plain = (value: unknown): unknown => {
    if (value instanceof Error) return value.message;
    return typeof value === "bigint" ? String(value) : value;
  };
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, plain(value)]));
}
