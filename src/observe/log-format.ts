interface LogRecord {
  readonly time: string;
  readonly level: string;
  readonly msg: string;
  readonly fields?: Readonly<Record<string, unknown>>;
}

/**
 * Keeps a peer's text from forging a line, reordering one or driving a terminal.
 * The escapes are JSON's, so a JSON line stays valid.
 */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (character) =>
    character === "\n" ? "\\n" : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Turns one of pino's records into `TIME LEVEL message key=value`. */
export function toReadableLine(json: string): string {
  const { time, level, msg, fields = {} } = JSON.parse(json) as LogRecord;
  const pairs = Object.entries(fields).map(([key, value]) => {
    const plain = typeof value === "string" && /^[^\s"=\\]+$/.test(value);
    return ` ${key}=${plain ? value : JSON.stringify(value)}`;
  });
  return `${time} ${level.padEnd(6)} ${msg}${pairs.join("")}`;
}
