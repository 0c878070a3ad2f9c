/**
 * Keeps a peer's text from forging a line, reordering one or driving a terminal.
 * The escapes are JSON's, so a JSON line stays valid.
 */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (character) =>
    character === "\n" ? "\\n" : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Lines for a terminal, each of which stays one line whatever it holds. */
export function escapedLines(lines: readonly string[]): string {
  return lines.map((line) => `${escapeControls(line)}\n`).join("");
}

export function toReadableLine(level: string, text: string, withTime: boolean): string {
  return `${withTime ? `${new Date().toISOString()} ` : ""}${level.padEnd(6)} ${text}\n`;
}
