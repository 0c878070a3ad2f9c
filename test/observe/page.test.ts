import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { History } from "../../src/observe/history.js";
import { ArbitratorPage } from "../../src/observe/http/page/arbitrator.js";
import { findingList } from "../../src/observe/http/page/findings.js";
import { html } from "../../src/observe/http/page/html.js";
import { readQuery } from "../../src/observe/http/page/query.js";
import { rank } from "../../src/observe/http/page/ranking.js";
import { drawSides } from "../../src/observe/http/page/sides.js";
import { timeline } from "../../src/observe/http/page/timeline.js";
import { envelope } from "../../src/observe/snapshot/snapshot.js";
import { command } from "../../src/pure/words.js";
import { arbitrator, healthy, lost, REFUSALS, split } from "./snapshot-fixtures.js";
import { SPLIT, viewOf, withFindings } from "./snapshot-fixtures.js";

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
  for (const text of pages) expect(text).toContain("All 5,000 clusters are healthy");
  expect(Math.max(longestTurn, built - builtAtLastTurn)).toBeLessThanOrEqual(50);
});

const pageOf = (snapshot, query = "") =>
  new ArbitratorPage(
    viewOf(() => snapshot),
    new History(),
  ).render(new URLSearchParams(query));
const fine = healthy("fine");
const own = (severity) => ({ findings: [{ ...REFUSALS, severity }] });

test.each([
  ["ok", "The one cluster is healthy", [fine], {}],
  ["ok", "The one cluster is healthy", [fine], own("note")],
  ["atRisk", "1 of 2 clusters needs attention", [fine, lost("a")], {}],
  ["warning", "1 of 1 cluster needs attention", [withFindings(fine, SPLIT)], {}],
  ["atRisk", "The arbitrator needs attention", [fine], own("critical")],
  ["warning", "The arbitrator needs attention", [fine], own("warning")],
  ["atRisk", "The arbitrator needs attention", [], own("critical")],
  ["unknown", "No cluster is connected", [], {}],
])("the overall verdict is %s: %s (%#)", async (level, title, clusters, more) => {
  const page = await pageOf(arbitrator(clusters, more));
  const [, ...verdict] = /"verdict">\s*<i class="sign (\w+)[^]*?<h1>(.*?)</.exec(page);
  expect(verdict).toEqual([level, title]);
});

test("each count is what its filter lists, and a search finds the names of nodes too", async () => {
  const named = { ...healthy("named"), nodeNames: { 1: "PVE-7" } };
  const snapshot = arbitrator([
    fine,
    named,
    split("a"),
    lost("b"),
    withFindings(healthy("c"), SPLIT),
  ]);
  const listed = async (query) => (await pageOf(snapshot, query)).match(/(?<=<h2><bdi>)\w+/g) ?? [];
  const tiles = (await pageOf(snapshot)).matchAll(/id="count-(\w+)"[^]*?<\/i>(\d+)/g);
  const counts = Object.fromEntries([...tiles].map(([, level, count]) => [level, Number(count)]));
  expect(counts).toEqual({ down: 0, atRisk: 2, warning: 1, ok: 2 });
  for (const level in counts) expect(await listed({ level })).toHaveLength(counts[level]);
  expect(await listed({ q: "pve-" })).toEqual(["named"]);
});

test("only a remedy's own backticks make code", () => {
  const codeIn = (finding) => html`${findingList([finding])}`.markup.match(/(?<=<code>).*?(?=<)/g);
  const name = "a`b`";
  const remedy = `Run ${command("castvote", "dismiss", name)}, then \`ls\`.`;
  expect(codeIn({ ...SPLIT, problem: name, evidence: [name], remedy })).toEqual([
    "castvote dismiss $&#39;a\\x60b\\x60&#39;",
    "ls",
  ]);
  expect(codeIn({ ...SPLIT, remedy: "A stray ` before `ls`." })).toBeNull();
});

test("a huge cluster is drawn in part, and says what is left out", () => {
  const nodes = Array.from({ length: 1024 }, (_, nodeId) => ({ nodeId, present: true, notes: [] }));
  const { markup } = drawSides(Array(20).fill({ vote: "without", detail: "", nodes }), [], "");
  expect(markup.match(/Node \d/g)).toHaveLength(8 * 32);
  expect(markup).toContain("and 992 more");
  expect(markup).toContain("and 12 more");
});

test("the timeline sets a remedy's commands as code, and a peer's backticks as text", () => {
  const history = new History();
  const remedy = "Run `castvote status` there.";
  const message = `A node of cluster "\`reboot\`" is gone. ${remedy} (the evidence)`;
  history.record({ type: "finding", level: "warn", message, remedy }, { pool: "", source: "" });
  const { markup } = timeline(history.recent(), new Date().toISOString());
  expect(markup.match(/<code>.*?<\/code>/g)).toEqual(["<code>castvote status</code>"]);
  expect(markup).toContain("`reboot`");
  expect(markup).not.toContain("the evidence");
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
