import { SWITCH } from "../../pure/setting-table.js";
import { oddCharacterIn } from "./characters.js";
import type { CmapSnapshot } from "./cmap.js";

/** `read`: as it reads the file, which `corosync -t` tries. `start`: only as it starts. */
export type Stage = "read" | "start";

export interface Finding {
  readonly severity: "error" | "warning";
  /** The cmap key or block. */
  readonly key: string;
  /** What is wrong, and the fix. */
  readonly message: string;
  /**
   * On a warning: plainly a mistake, but stock runs with it and it is safe. A running cluster
   * keeps its vote, while a check of the file should fail.
   */
  readonly failsCheck?: true;
  /** When corosync itself gives up over this. Absent where it would run. */
  readonly stopsCorosync?: Stage;
}

/** A decimal number as C's `strtoll` reads it, if it is within the bounds. */
export function parseInteger(text: string, min: number, max: number): number | undefined {
  if (!/^[ \t-\r]*[+-]?\d+$/.test(text)) return undefined;
  const value = Number(text) || 0;
  return value >= min && value <= max ? value : undefined;
}

export const COMMENT_ADVICE =
  "Corosync reads a comment after a value as part of the value: move it to a line of its own.";

export const RENAME_ADVICE =
  "That renames the cluster: one in use then needs a restart of corosync on all nodes, and a new certificate.";

/** "a, b or c". */
export function choiceInWords(words: readonly string[]): string {
  return words.join(", ").replace(/, (?=[^,]*$)/, " or ");
}

function invalid(text: string, expected: string): string {
  const odd = oddCharacterIn("It", text);
  const advice = text.includes("#") ? ` ${COMMENT_ADVICE}` : "";
  return `${JSON.stringify(text)} is not valid. ${odd ? `${odd} ` : ""}Set it to ${expected}.${advice}`;
}

/** Reads typed values from cmap and collects what is wrong, so that one pass reports it all. */
export class KeyReader {
  readonly findings: Finding[] = [];
  private readonly refusedKeys = new Set<string>();

  constructor(readonly cmap: CmapSnapshot) {}

  error(key: string, message: string): void {
    this.refusedKeys.add(key);
    this.findings.push({ severity: "error", key, message });
  }

  /** An error over which corosync itself gives up. */
  refuse(key: string, message: string, stopsCorosync: Stage = "read"): void {
    this.refusedKeys.add(key);
    this.findings.push({ severity: "error", key, message, stopsCorosync });
  }

  refuseValue(key: string, expected: string, stage?: Stage): void {
    this.refuse(key, invalid(this.cmap.get(key) ?? "", expected), stage);
  }

  warn(key: string, message: string): void {
    this.findings.push({ severity: "warning", key, message });
  }

  tolerate(key: string, message: string): void {
    this.findings.push({ severity: "warning", key, message, failsCheck: true });
  }

  /** Reads what stock runs without, or leaves to corosync: each error in it is only tolerated. */
  tolerating<T>(read: () => T): T {
    const before = this.findings.length;
    const value = read();
    for (const finding of this.findings.splice(before)) {
      const isError = finding.severity === "error";
      this.findings.push(isError ? { ...finding, severity: "warning", failsCheck: true } : finding);
    }
    return value;
  }

  /** Whether the key has an error already, so that rules built on it would only add noise. */
  refused(key: string): boolean {
    return this.refusedKeys.has(key);
  }

  /** Undefined when the key is absent, or invalid, which is recorded, with `caution` after the fix. */
  value<T>(
    key: string,
    expected: string,
    parse: (text: string) => T | undefined,
    caution?: string,
  ): T | undefined {
    const text = this.cmap.get(key);
    if (text === undefined) return undefined;
    const value = parse(text);
    if (value === undefined)
      this.error(key, invalid(text, expected) + (caution ? ` ${caution}` : ""));
    return value;
  }

  integer(key: string, min: number, max: number): number | undefined {
    const expected = `a whole number from ${min} to ${max}`;
    return this.value(key, expected, (text) => parseInteger(text, min, max));
  }

  /** `advised` is the range to name, where more is taken than works well. */
  milliseconds(
    key: string,
    min: number,
    max: number,
    advised: readonly [number, number] = [min, max],
  ): number | undefined {
    const expected = `a number of milliseconds from ${advised[0]} to ${advised[1]}, with no unit`;
    return this.value(key, expected, (text) => parseInteger(text, min, max));
  }

  /** One of votequorum's own switches, which are bytes and take no words. */
  flag(key: string): boolean {
    return (this.value(key, "0 or 1", (text) => parseInteger(text, 0, 255)) ?? 0) !== 0;
  }

  /** On, off, their synonyms, or one further word, in any case. */
  switchOr<Word extends string>(key: string, word: Word): "on" | "off" | Word | undefined {
    return this.value(key, `on, off or ${word}`, (text) => {
      if (text.toLowerCase() === word) return word;
      const on = SWITCH.parse(text);
      if (on === undefined) return undefined;
      return on ? "on" : "off";
    });
  }
}
