/** What a reader asks of the arbitrator's page, and the links that ask it. */
import { GRADES, type Grade } from "../../snapshot/grade.js";

export interface Query {
  readonly search: string;
  readonly level: Grade | undefined;
  /** From 1. */
  readonly page: number;
}

/** A mistyped level or page shows the whole list from its start: in an outage, better than an error. */
export function readQuery(parameters: URLSearchParams): Query {
  const page = Number(parameters.get("page"));
  return {
    search: (parameters.get("q") ?? "").trim(),
    level: GRADES.find((level) => level === parameters.get("level")),
    page: Number.isInteger(page) && page > 0 ? page : 1,
  };
}

/** Links are relative, so that they work under a proxy's prefix. */
export function listLink({ search, level, page = 1 }: Partial<Query>): string {
  const parameters = new URLSearchParams();
  if (search) parameters.set("q", search);
  if (level) parameters.set("level", level);
  if (page > 1) parameters.set("page", String(page));
  return `?${parameters.toString()}`;
}

export function clusterLink(cluster: string): string {
  return `?${new URLSearchParams({ cluster }).toString()}`;
}
