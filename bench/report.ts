/** What the benchmarks share: their options' checks, progress lines and tables. */
import { InvalidArgumentError } from "commander";

/** One run's figures, by the names of their rows. */
export type Figures = Record<string, number>;

export function integerFrom(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

export function progress(text: string): void {
  console.error(`${new Date().toTimeString().slice(0, 8)} ${text}`);
}

export function seconds(ms: number): string {
  return ms === 0 ? "0" : `${(ms / 1000).toFixed(ms < 100 ? 3 : 1)} s`;
}

/** By nearest rank. */
export function quantile(values: readonly number[], share: number): number {
  return [...values].sort((a, b) => a - b)[Math.ceil(share * values.length) - 1] ?? NaN;
}

function median(values: readonly number[]): number {
  return (
    (quantile(values, 0.5) -
      quantile(
        values.map((value) => -value),
        0.5,
      )) /
    2
  );
}

export function markdownTable(rows: readonly (readonly string[])[]): string {
  const [head = [], ...body] = rows;
  const widths = head.map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  return [head, widths.map((width) => "-".repeat(width)), ...body]
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(" | ")} |`)
    .join("\n");
}

function rounded(value: number): string {
  return Number.isInteger(value) || value >= 100
    ? value.toFixed(0)
    : value.toPrecision(value < 10 ? 2 : 3);
}

/** One column for each set of runs. A cell is the median, then the lowest and the highest. */
export function figuresTable(
  title: string,
  columns: ReadonlyMap<string, readonly Figures[]>,
): string {
  const cell = (runs: readonly Figures[], name: string): string => {
    const values = runs.flatMap((figures) => figures[name] ?? []);
    if (values.length === 0) return "";
    const [low, high] = [Math.min(...values), Math.max(...values)].map(rounded);
    return rounded(median(values)) + (low === high ? "" : ` (${low}-${high})`);
  };
  const sets = [...columns.values()];
  const names = new Set(sets.flat().flatMap((figures) => Object.keys(figures)));
  const rows = [...names].map((name) => [name, ...sets.map((runs) => cell(runs, name))]);
  return markdownTable([[title, ...columns.keys()], ...rows]);
}
