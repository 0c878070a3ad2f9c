/** The vocabulary of the daemons' `-S` tables, and the parser that reads them. */
import { errorMessage } from "./errors.js";

export const INT32_MAX = 2 ** 31 - 1;
export const UINT32_MAX = 2 ** 32 - 1;
/** Stock's bound on sizes and counts, as near as a number holds it. */
const INT64_MAX = 2 ** 63;

export interface ValueKind<T> {
  /** Completes "it must be ...". */
  readonly expected: string;
  /** Undefined when the text is not such a value. */
  readonly parse: (text: string) => T | undefined;
}

export interface Setting<T> {
  readonly name: string;
  readonly kind: ValueKind<T>;
  readonly default: T;
  /** Set when the value is accepted only for stock's sake: why it changes nothing here. */
  readonly noEffect?: string;
  /** The name of a setting that this one may not exceed, or nothing would work. */
  readonly atMost?: string;
  /** The same, where stock works all the same, so that it earns only a warning. */
  readonly usuallyAtMost?: string;
}

export type SettingTable = Readonly<Record<string, Setting<unknown>>>;
export type ValuesOf<Table extends SettingTable> = {
  readonly [Key in keyof Table]: Table[Key]["default"];
};

/** A flag or setting that cannot be used; the message names it. */
export class SettingError extends Error {}

export function setting<T>(
  name: string,
  kind: ValueKind<T>,
  defaultValue: NoInfer<T>,
  notes: Pick<Setting<T>, "noEffect" | "atMost" | "usuallyAtMost"> = {},
): Setting<T> {
  return { name, kind, default: defaultValue, ...notes };
}

function ranged(
  read: (text: string) => number,
  noun: string,
  min: number,
  max: number,
): ValueKind<number> {
  return {
    expected: max === INT64_MAX ? `${noun}, ${min} or more` : `${noun} from ${min} to ${max}`,
    parse: (text) => {
      const value = read(text);
      return value >= min && value <= max ? value : undefined;
    },
  };
}

export function integer(min: number, max: number = INT64_MAX): ValueKind<number> {
  return ranged(
    (text) => (/^\s*[+-]?\d+$/.test(text) ? Number(text) : NaN),
    "a whole number",
    min,
    max,
  );
}

/** As C's `strtod` reads it, which takes hexadecimal too. */
function readFloat(text: string): number {
  if (/^\s*[+-]?[\d.]+(e[+-]?\d+)?$/i.test(text)) return Number(text);
  const hex = /^\s*\+?0x([\da-f]*)\.?([\da-f]*)(?:p([+-]?\d+))?$/i.exec(text);
  const [, whole = "", fraction = "", exponent = "0"] = hex ?? [];
  return parseInt(whole + fraction, 16) * 2 ** (Number(exponent) - 4 * fraction.length);
}

export function decimal(min: number, max: number): ValueKind<number> {
  return ranged(readFloat, "a number", min, max);
}

/** One of the given words, in any case. */
export function oneOf<const T>(values: Readonly<Record<string, T>>): ValueKind<T> {
  const byWord = new Map(Object.entries(values));
  return {
    expected: `one of ${[...byWord.keys()].sort().join(", ")}`,
    parse: (text) => byWord.get(text.toLowerCase()),
  };
}

export const SWITCH_WORDS = { on: true, yes: true, 1: true, off: false, no: false, 0: false };
export const SWITCH: ValueKind<boolean> = oneOf(SWITCH_WORDS);
export const TEXT: ValueKind<string> = {
  expected: "text that is not empty",
  parse: (text) => text || undefined,
};

/** NSS lets a folder's name start with the kind of its database. */
export const STORE_DIR: ValueKind<string> = {
  ...TEXT,
  parse: (text) => TEXT.parse(text.replace(/^sql:/, "")),
};

export function parseValue<T>(name: string, kind: ValueKind<T>, text: string): T {
  const value = kind.parse(text);
  if (value !== undefined) return value;
  throw new SettingError(
    `Invalid value '${text}' for option '${name}': it must be ${kind.expected}`,
  );
}

/** Reads `a=b,c=d` lists over the table's defaults. As in stock, nothing quotes a comma. */
export function readSettings<Table extends SettingTable>(
  table: Table,
  lists: readonly string[],
): { values: ValuesOf<Table>; warnings: string[] } {
  const rows = Object.values(table);
  const byName = new Map(rows.map((row) => [row.name, row.default]));
  const warnings: string[] = [];
  const apply = (item: string): void => {
    const [name = "", ...valueParts] = item.split("=");
    const text = valueParts.join("=");
    const row = rows.find((candidate) => candidate.name === name.toLowerCase());
    if (row === undefined) {
      const known = rows.map((candidate) => candidate.name).join(", ");
      throw new SettingError(`Unknown option '${name}'\n-S takes: ${known}`);
    }
    // As from an unset variable in a defaults file.
    const isBlank = text === "" && row.kind.expected === TEXT.expected;
    if (!isBlank) byName.set(row.name, parseValue(name, row.kind, text));
    if (row.noEffect) warnings.push(`Option '${row.name}' has no effect: ${row.noEffect}`);
    else if (isBlank) warnings.push(`Ignoring option '${row.name}', which has no value`);
  };
  for (const list of lists) {
    // Stock stops reading at an option with no name, so nothing after one keeps it from starting.
    let isPastGap = false;
    for (const item of list.split(",")) {
      isPastGap ||= /^(=|$)/.test(item);
      try {
        if (item !== "") apply(item);
      } catch (error) {
        if (!isPastGap) throw error;
        warnings.push(`Ignoring '${item}' in -S: ${errorMessage(error).split("\n")[0]}`);
      }
    }
  }
  for (const { name, atMost, usuallyAtMost } of rows) {
    const upper = atMost ?? usuallyAtMost;
    if (upper === undefined) continue;
    const [low, high] = [Number(byName.get(name)), Number(byName.get(upper))];
    if (low <= high) continue;
    const verb = atMost === undefined ? "should" : "must";
    const complaint = `Option '${name}' (${low}) ${verb} not exceed '${upper}' (${high})`;
    if (atMost !== undefined) throw new SettingError(complaint);
    warnings.push(complaint);
  }
  const entries = Object.entries(table).map(([key, row]) => [key, byName.get(row.name)]);
  return { values: Object.fromEntries(entries) as ValuesOf<Table>, warnings };
}
