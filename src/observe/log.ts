import type { Writable } from "node:stream";
import { pino } from "pino";
import { escapeControls, toReadableLine } from "./log-format.js";
import { LogOutput, openStderr } from "./log-output.js";

const LEVELS = { debug: 20, info: 30, notice: 35, warn: 40, error: 50 } as const;

export type LogLevel = keyof typeof LEVELS;
export type LogFormat = "text" | "json";
export type LogFields = Readonly<Record<string, unknown>>;
export type Log = Readonly<Record<LogLevel, (message: string, fields?: LogFields) => void>>;

/** The log as its owner sees it. Everything else takes a `Log`. */
export interface RootLog extends Log {
  setLevel(level: LogLevel): void;
  /** Waits, briefly, for queued lines to be written. */
  flush(): Promise<void>;
}

export interface LogOptions {
  readonly name: string;
  readonly level?: LogLevel;
  readonly format?: LogFormat;
  /** Standard error unless given. */
  readonly stream?: Writable;
}

export function createLog({ name, level = "info", format, stream }: LogOptions): RootLog {
  const render = format === "json" ? (json: string): string => json : toReadableLine;
  const output = new LogOutput(stream ?? openStderr(), (count) => {
    // An error, so that no level hides the gap.
    logger.error(`${count} log lines were dropped because standard error did not take them`);
  });
  const logger = pino<LogLevel, true>(
    {
      level,
      customLevels: LEVELS,
      useOnlyCustomLevels: true,
      base: { name, pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { fields: toPlainFields },
    },
    { write: (json) => output.write(`${escapeControls(render(json.trimEnd()))}\n`) },
  );
  const at =
    (lineLevel: LogLevel): Log[LogLevel] =>
    (message, fields) =>
      logger[lineLevel](fields === undefined ? {} : { fields }, message);
  return {
    debug: at("debug"),
    info: at("info"),
    notice: at("notice"),
    warn: at("warn"),
    error: at("error"),
    setLevel: (newLevel) => void (logger.level = newLevel),
    flush: () => output.flush(),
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
