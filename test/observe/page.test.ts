import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { History } from "../../src/observe/history.js";
import { ArbitratorPage } from "../../src/observe/http/page/arbitrator.js";
import { html } from "../../src/observe/http/page/html.js";
import { readQuery } from "../../src/observe/http/page/query.js";
import { rank } from "../../src/observe/http/page/ranking.js";
import { drawSides } from "../../src/observe/http/page/sides.js";
import { timeline } from "../../src/observe/http/page/timeline.js";
import { envelope } from "../../src/observe/snapshot/snapshot.js";

const cluster = (name, level, verified = true) => ({
  name,
  verified,
  health: { level, findings: [] },
});

test("no text can open a tag, end an attribute or reorder a line", () => {
  const unit = fc.constantFrom(..."<>&\"'`=/a \n\u202e\u2066");
  const staysText = (text) =>
    void expect(html`${text}${[text]}`.markup).not.toMatch(/[<>"'\n\p{Bidi_Control}]|&(?!#\d+;)/u);
  fc.assert(fc.property(fc.string({ unit }), staysText), { seed: 1 });
});

test("markup nests, and is escaped only once", () => {
  expect(html`<b>${[html`<i>${"&"}</i>`, 0, false]}</b>`.markup).toBe("<b><i>&#38;</i>0</b>");
});

test("a mistyped page or level shows the list from its start", () => {
  for (const page of ["0", "-1", "1.5", "x", "Infinity", ""]) {
    const query = readQuery(new URLSearchParams({ page, level: "toString", q: " a " }));
    expect(query).toEqual({ page: 1, level: undefined, search: "a" });
  }
});

test("clusters rank by health, then verified names, then name", async () => {
  const ranked = await rank([
    cluster("a", "ok"),
    cluster("b", "down", false),
    cluster("e", "down"),
    cluster("c", "unknown"),
    cluster("d", "down"),
    cluster("f", "atRisk"),
  ]);
  expect(ranked.map(({ name }) => name).join("")).toBe("debfca");
});

test("ranking 5,000 clusters lets the event loop run, and readers share it", async () => {
  // By this clock each cluster takes 0.1 ms, however loaded the machine is.
  let [built, builtAtLastTurn, longestTurn] = [0, 0, 0];
  const clock = vi.spyOn(performance, "now").mockImplementation(() => built / 10);
  let watcher = setImmediate(function watch() {
    longestTurn = Math.max(longestTurn, built - builtAtLastTurn);
    builtAtLastTurn = built;
    watcher = setImmediate(watch);
  });
  onTestFinished(() => (clearImmediate(watcher), clock.mockRestore()));
  const summary = { ...envelope("arbitrator"), startedAt: "", connectedClients: 0 };
  function* clusters(only) {
    while (only === undefined && built < 5000) yield cluster(`c${built++}`, "ok");
  }
  const page = new ArbitratorPage({ summary: () => summary, clusters }, new History());
  const pages = await Promise.all([1, 2].map(() => page.render(new URLSearchParams())));
  for (const text of pages) expect(text).toContain("All 5,000 connected clusters are healthy");
  expect(Math.max(longestTurn, built - builtAtLastTurn)).toBeLessThanOrEqual(50);
});

test("a huge cluster is drawn in part, and says what is left out", () => {
  const nodes = Array.from({ length: 1024 }, (_, nodeId) => ({ nodeId, present: true, notes: [] }));
  const { markup } = drawSides(Array(20).fill({ vote: "without", detail: "", nodes }), [], "");
  expect(markup.match(/Node \d/g)).toHaveLength(8 * 32);
  expect(markup).toContain("and 992 more");
  expect(markup).toContain("and 12 more");
});

test("a flood of refusals does not push a decision off the timeline", () => {
  const history = new History();
  const record = (type) =>
    history.record({ type, level: "info", message: type }, { pool: type, source: type });
  record("decision");
  for (let count = 0; count < 100; count++) record("refused");
  const { markup } = timeline(history.recent(), new Date().toISOString());
  expect(markup.match(/refused|decision/g)).toEqual([...Array(5).fill("refused"), "decision"]);
});
