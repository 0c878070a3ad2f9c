/** Asks Prometheus what Grafana would ask for each panel of the dashboard. */
import { readFileSync } from "node:fs";
import { expect } from "vitest";

export const DASHBOARD = "deploy/grafana/castvote.json";

/** By a panel's title, the latest number for each legend. */
export type Board = Record<string, Record<string, number>>;

interface Panel {
  title: string;
  type: string;
  /** Those of a row that is folded. */
  panels?: Panel[];
  fieldConfig?: { defaults: { mappings?: { options: object }[] } };
  targets?: { expr: string; legendFormat: string }[];
}

interface Series {
  metric: Record<string, string>;
  values: [number, string][];
}

interface View {
  cluster: string;
  /** Short names for the instances. */
  aliases: Map<string, string>;
  spanSeconds: number;
}

type Ask = (path: string, parameters: Record<string, string>) => Promise<{ result: Series[] }>;

const panels: Panel[] = JSON.parse(readFileSync(DASHBOARD, "utf8")).panels;

/** Only a group has these panels and metrics, so group.test.ts checks them. */
export const groupPanels = panels.flatMap((row) => row.panels ?? []);
export const GROUP_METRIC = /^qnetd_(group|etcd)_/;

const answered = new Set<string>();

/** The queries that have not given a number in any reading so far. */
export function unansweredIn(shown = panels): string[] {
  const queries = shown.flatMap(({ targets = [] }) => targets.map((it) => it.expr));
  return queries.filter((expr) => !answered.has(expr));
}

export async function readBoard(ask: Ask, { cluster, aliases, spanSeconds }: View, shown = panels) {
  const end = Date.now() / 1000;
  const range = { start: `${end - spanSeconds}`, end: `${end}`, step: "0.5" };
  const board: Board = {};
  for (const { title, type, fieldConfig, targets } of shown) {
    if (targets === undefined) continue;
    const rows: Record<string, number> = (board[title] = {});
    for (const { expr, legendFormat } of targets) {
      const query = expr.replaceAll("$cluster", cluster).replaceAll("$__rate_interval", "1m");
      for (const { metric, values } of (await ask("query_range", { query, ...range })).result) {
        const labelOf = (_: string, name: string) =>
          aliases.get(metric[name]!) ?? metric[name] ?? "";
        const legend = legendFormat.replace(/{{(\w+)}}/g, labelOf).trim();
        expect(Object.keys(rows), `${title} has two rows of one name`).not.toContain(legend);
        const [, value] = values.at(-1)!;
        if (Number.isFinite(Number(value))) {
          rows[legend] = Number(value);
          answered.add(expr);
        }
        if (type !== "state-timeline") continue;
        const worded = Object.keys(fieldConfig!.defaults.mappings![0]!.options);
        expect(worded, `${title} has no word for a state`).toContain(value);
      }
    }
  }
  return board;
}
