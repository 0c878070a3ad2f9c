import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { MemoryRing } from "../../src/qdevice/corosync/memory-node.js";
import { describeWith } from "../support/needs.js";
import { BROWSER_NEEDS, confirm, eventually, expectToFit, joinCluster } from "./page-support.js";
import { report, startArbitrator, useBrowser } from "./page-support.js";
import { expectAtAGlance, nudge, serveSnapshot } from "./page-support.js";
import { arbitrator, healthy, losingNode, lost, REFUSALS, split } from "./snapshot-fixtures.js";
import { formRing, startMemoryDaemon } from "../support/memory-daemon.js";

const names = (page) => page.locator(".row h2 bdi").allTextContents();
const namesNow = (page) => nudge(page).then(() => names(page));
const rowOf = (name) => `[id="?cluster=${name}"]`;
/** Which cluster, what happened and when, who has the vote, and what to do. */
const ESSENTIALS = ["h1", ".headline", ".problem", ".remedy"];
const textOf = async (page, selector) =>
  (await page.locator(selector).allInnerTexts()).join(" ").replace(/\s+/g, " ");

async function startNode(corosync, port) {
  const folder = mkdtempSync(join(tmpdir(), "castvote-page-"));
  const keys = {
    "quorum.device.net.tls": "off",
    "quorum.device.heuristics.exec_gateway": '/bin/echo "<b>gateway</b> answers"',
  };
  const settings = { nssDbDir: folder, http: { host: "127.0.0.1", port: 0 } };
  const daemon = startMemoryDaemon({ port, healthFile: folder, keys, settings, corosync });
  onTestFinished(() => daemon.stop().finally(() => rmSync(folder, { recursive: true })));
  return daemon.httpUrl;
}

describeWith(BROWSER_NEEDS)("the page in Chromium", () => {
  const open = useBrowser();

  test("without scripts it draws sides, the vote, holds and events, the troubled first", async () => {
    const qnetd = await startArbitrator(undefined, ["-S", "short_holds=off"]);
    const calm = ["archive", "dns", "files", "git", "wiki"];
    for (const name of calm) await joinCluster(qnetd, name);
    const [gone, left] = await joinCluster(qnetd, "mail");
    gone.destroy();
    await eventually(() => qnetd.ask("list cluster mail")).not.toContain("Node ID 1");
    await report(left, [2], 8n);
    const [one, two] = await joinCluster(qnetd, "billing-db");
    await report(one, [1], 8n, "fail");
    await report(two, [2], 8n, "pass");
    for (const client of [one, two]) await confirm(client);

    const page = await open(qnetd.url, { javaScriptEnabled: false });
    expect(await textOf(page, "h1")).toBe("2 of 7 clusters need attention");
    expect(await names(page)).toEqual(["mail", "billing-db", ...calm]);
    const [split, waiting] = [rowOf("billing-db"), rowOf("mail")];
    expect(await textOf(page, ".tile")).toMatch(/1 Down .*1 At risk .*5 Healthy/);
    expect(await textOf(page, `${split} .headline`)).toMatch(
      /^Split (just now|\d+ \w+ ago); node b has the vote$/,
    );
    const height = await expectAtAGlance(page, "seven", [...ESSENTIALS, ".row h2"]);
    expect(height).toBeLessThan(1600);
    expect(await page.locator(".timeline li:visible").count()).toBe(7);
    expect((await page.locator(rowOf("dns")).boundingBox()).height).toBeLessThan(45);
    await expectToFit(page, "arbitrator");
    await page.click(`${split} summary`);
    expect(await textOf(page, `${split} .holder`)).toMatch(/Has the vote.*b id 2.*heuristics pass/);
    expect(await textOf(page, `${split} .without`)).toMatch(/No vote.*a id 1.*heuristics fail/);
    expect(await textOf(page, `${split} .evidence`)).toContain("has the highest score");
    expect(await textOf(page, `${waiting} .next`)).toMatch(/Gets the vote next.*b id 2/);
    expect(await textOf(page, `${waiting} .missing`)).toContain("a id 1");
    expect(await textOf(page, `${waiting} .holds`)).toMatch(/Node a may still .* s left/);
    expect(await textOf(page, ".timeline li:visible >> nth=0")).toContain("billing-db");
    expect(await page.textContent("#events")).toMatch(/billing-db\s+Has split: node a \| node b/);
    expect(await textOf(page, "#pulse")).toBe("Reload to update");
    expect(await page.isVisible(`${rowOf("dns")} .holder`)).toBe(false);
    await page.click(`${rowOf("dns")} summary`);
    expect(await page.isVisible(`${rowOf("dns")} .holder`)).toBe(true);
    await page.click(`${split} code`);
    expect(await page.evaluate(() => String(getSelection()))).toBe("corosync-cfgtool -s");
    expect(await page.isVisible(".copy")).toBe(false);

    await page.click(`${split} .more a`);
    await eventually(() => textOf(page, "h1")).toBe("billing-db: At risk");
    await page.waitForLoadState();
    expect(await textOf(page, ".rows")).toMatch(/a id 1 .*Vote No .*b id 2 .*Vote Yes/);
    expect(await textOf(page, ".timeline")).not.toContain("mail");
    await expectAtAGlance(page, "cluster", ESSENTIALS);
    await expectToFit(page, "cluster");
    await page.goto(`${qnetd.url}?cluster=absent`);
    expect(await textOf(page, "h1")).toBe("absent: Not connected");
  });

  test("the cause and its remedy are on a phone's first screen, whatever else is wrong", async () => {
    const down = { ...split("db"), health: { ...split("db").health, level: "down" } };
    const many = Array.from({ length: 997 }, (_, at) => lost(`site-${at}`));
    const findings = [REFUSALS];
    const shown = await serveSnapshot(
      arbitrator([...many, healthy("a"), healthy("b"), down], { findings }),
    );
    const page = await open(shown.url);
    expect(await textOf(page, `${rowOf("db")} .headline`)).toBe(
      "Split 2 min ago; node a has the vote",
    );
    expect(await textOf(page, ".tile")).toMatch(/1 Down .*997 At risk .*2 Healthy/);
    expect(await textOf(page, ".pointer")).toContain("connections were refused");
    const height = await expectAtAGlance(page, "thousand-lost", [
      ...ESSENTIALS,
      ".pointer",
      "#search",
    ]);
    expect(height).toBeLessThan(2800);
    await expectToFit(page, "thousand-lost");

    for (const [name, snapshot, selectors] of [
      ["refusals", arbitrator([healthy("a")], { findings }), ["#arbitrator .remedy"]],
      ["losing-node", losingNode(), ESSENTIALS],
    ]) {
      shown.snapshot = snapshot;
      await page.reload();
      await expectAtAGlance(page, name, selectors);
    }
    expect(await textOf(page, "h1, .facts")).toMatch(
      /^Node b of billing: Down.*Has 1 vote, needs 2 of 3/,
    );
  });

  test("a command is copied as it is, with or without the clipboard of a secure page", async () => {
    const shown = await serveSnapshot(arbitrator([lost("it's  <b>")]));
    const page = await open(shown.url, { permissions: ["clipboard-read", "clipboard-write"] });
    const clipboard = await page.evaluateHandle(() => navigator.clipboard);
    const copied = () => clipboard.evaluate((it) => it.readText());
    await page.click(".copy >> nth=0");
    await eventually(copied).toBe("castvote doctor");
    // Loopback counts as secure, so the test takes away what plain http lacks.
    await page.evaluate(() => delete Navigator.prototype.clipboard);
    await page.click(".copy >> nth=1");
    await eventually(copied).toBe(String.raw`castvote dismiss 'it'\''s  <b>'`);
    expect(await textOf(page, "#copied")).toBe("Copied");
  });

  test("an update keeps a selection, opened rows, the focus and a filter, and pauses when hidden", async () => {
    const calm = [..."abcdef"].map((name) => healthy(`x${name}`));
    const shown = await serveSnapshot(arbitrator([...calm, split("xy"), split("xz")]));
    const page = await open(shown.url);
    const opened = () => page.locator(".row[open] h2").allInnerTexts();
    const update = async (...clusters) => {
      shown.snapshot = arbitrator(clusters);
      await eventually(() => namesNow(page)).toEqual(clusters.map(({ name }) => name));
    };
    await page.click(`${rowOf("xb")} summary`);
    await page.click(`${rowOf("xy")} summary`);
    await page.click(`${rowOf("xz")} summary`);
    await page.click(`${rowOf("xz")} code`);
    // The row with the selection moves up, and new trouble opens a row.
    await update(split("xa"), split("xz"), split("xy", 999), ...calm.slice(1));
    expect(await page.evaluate(() => String(getSelection()))).toBe("corosync-cfgtool -s");
    expect(await opened()).toEqual(["xa", "xz", "xb"]);

    await page.focus(`${rowOf("xf")} summary`);
    await page.evaluate(
      (selector) => {
        const text = document.querySelector(selector).firstChild;
        getSelection().setBaseAndExtent(text, text.length - 19, text, text.length);
      },
      `${rowOf("xz")} .headline`,
    );
    await update(split("xf"), split("xz", 7200), ...calm.slice(0, 5));
    expect(await page.evaluate(() => String(getSelection()))).toBe("node a has the vote");
    expect(await page.locator(`${rowOf("xf")} summary:focus`).count()).toBe(1);
    expect(await opened()).toEqual(["xf", "xz", "xb"]);
    expect(await page.title()).toContain("2 of 7 clusters need attention");

    await page.fill("#search", "Z");
    await eventually(() => names(page)).toEqual(["xz"]);
    await page.setViewportSize({ width: 390, height: 300 });
    await page.evaluate(() => scrollTo(0, 50));
    shown.snapshot = arbitrator([split("xz"), healthy("zz"), ...calm]);
    // Not nudged, so this one comes by the page's own timer.
    await eventually(() => names(page)).toEqual(["xz", "zz"]);
    const kept = () => [document.activeElement.value, location.search, scrollY];
    expect(await page.evaluate(kept)).toEqual(["Z", "?q=Z", 50]);

    // A headless page is never hidden, so the test says that it is.
    const setHidden = (value) =>
      page.evaluate((value) => {
        Object.defineProperty(document, "hidden", { value, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
      }, value);
    await setHidden(true);
    await eventually(() => page.title()).toBe("Paused · castvote");
    shown.snapshot = arbitrator([healthy("zzz")]);
    await expect(page.waitForRequest(page.url(), { timeout: 3000 })).rejects.toThrow("Timeout");
    await setHidden(false);
    await eventually(() => names(page)).toEqual(["zzz"]);
    expect(await page.isVisible("#stale")).toBe(false);
  });

  test("it says when the daemon hangs or is gone, and recovers", async () => {
    const qnetd = await startArbitrator();
    await joinCluster(qnetd, "calm");
    const page = await open(qnetd.url);
    expect(await page.isVisible(".verdict .sign.ok")).toBe(true);
    qnetd.child.kill("SIGSTOP");
    await nudge(page);
    await eventually(() => page.isVisible("#stale")).toBe(true);
    qnetd.child.kill("SIGCONT");
    await nudge(page);
    await eventually(() => page.isVisible("#stale")).toBe(false);
    await qnetd.stop();
    await nudge(page);
    await eventually(() => page.isVisible("#stale")).toBe(true);
    expect(await textOf(page, "#stale")).toMatch(/does not answer.*is from \d{4}-.* UTC/);
    expect(await page.title()).toBe("No answer · castvote");
    expect(await page.isVisible(".verdict .sign.ok")).toBe(false);
    await expectToFit(page, "stale");
    await startArbitrator(new URL(qnetd.url).host);
    await eventually(() => textOf(page, "h1")).toBe("No cluster is connected");
    expect(await page.isVisible("#stale")).toBe(false);
  });

  test("names stay text, in the list, in links, in the search and after an update", async () => {
    const qnetd = await startArbitrator();
    const page = await open(qnetd.url);
    const hostile = [
      "</title><img src=x><script>document.body.remove()</script>",
      `" autofocus onfocus="document.body.remove()" '&amp; +#?%41`,
      "safe\u202egnp.exe",
      "W".repeat(255),
      `${"ש".repeat(127)}!`,
    ];
    const shown = (name) => name.replace("\u202e", "\\u202e");
    for (const name of hostile) await joinCluster(qnetd, name);
    await eventually(() => namesNow(page)).toEqual(hostile.toSorted().map(shown));
    expect(await page.locator("img, main script, [onfocus]").count()).toBe(0);
    await expectToFit(page, "names");
    for (const name of hostile) {
      await page.goto(`${qnetd.url}?${new URLSearchParams({ q: name })}`);
      expect(await page.inputValue("#search")).toBe(shown(name));
      await page.click(".more a");
      await eventually(() => page.title()).toBe(`Healthy: ${shown(name)} · castvote`);
      expect(await page.locator("img, main script, [onfocus]").count()).toBe(0);
    }
    const { headers } = await fetch(qnetd.url);
    expect(headers.get("content-security-policy")).toMatch(/^default-src 'none';(?!.*unsafe)/);
  });

  test("2,000 clusters are counted, searched and paged, without scripts", async () => {
    const qnetd = await startArbitrator();
    const nameOf = (index) => `site-${String(index).padStart(4, "0")}`;
    for (let first = 0; first < 2000; first += 100) {
      const batch = Array.from({ length: 100 }, (_, index) => first + index);
      await Promise.all(batch.map((i) => joinCluster(qnetd, nameOf(i), i === 1777 ? [1] : [1, 2])));
    }
    const page = await open(qnetd.url, { javaScriptEnabled: false });
    expect(await textOf(page, "h1")).toBe("1 of 2,000 clusters needs attention");
    expect(await names(page)).toEqual([1777, ...Array(19).keys()].map(nameOf));
    expect((await page.content()).length).toBeLessThan(60_000);
    const height = await expectAtAGlance(page, "thousands", [...ESSENTIALS, "#search"]);
    expect(height).toBeLessThan(2000);
    await page.click("#next");
    await eventually(async () => (await names(page))[0]).toBe("site-0019");
    await page.fill("#search", "SITE-12");
    await page.press("#search", "Enter");
    await eventually(() => textOf(page, "#matches")).toContain("100 clusters");
    await page.click("#next");
    await eventually(async () => (await names(page))[0]).toBe("site-1220");
    await page.click("#count-atRisk");
    await eventually(() => names(page)).toEqual(["site-1777"]);
    await page.goto(`${qnetd.url}?page=999`);
    expect(await textOf(page, ".pager")).toContain("Page 100 of 100");
  }, 180_000);

  test("a node shows its partition, link, lease and heuristics, and the loss of quorum", async () => {
    const qnetd = await startArbitrator();
    const nodes = formRing(1, 2);
    const [, url] = await Promise.all(nodes.map((node) => startNode(node, qnetd.port)));
    const page = await open(url);
    await eventually(() => textOf(page, "h1")).toBe("Node 2 of demo: Healthy");
    const text = await textOf(page, ".stack");
    expect(text).toMatch(/Has the vote.*Node 1 casts the vote Node 2 casts the vote this node/);
    expect(text).toMatch(/Connected Lease left [\d.]+ s/);
    expect(text).toMatch(new RegExp(`127.0.0.1:${qnetd.port} .*In use`));
    expect(await textOf(page, "samp")).toBe("<b>gateway</b> answers");
    await expectToFit(page, "node");

    for (const node of nodes) MemoryRing.form([node]);
    await eventually(() => textOf(page, "h1")).toBe("Node 2 of demo: Down");
    expect(await textOf(page, ".sides")).toMatch(/No vote.*Node 2.*Out of reach.*Node 1/);
    await qnetd.stop();
    await eventually(() => textOf(page, ".findings")).toContain("not connected to the arbitrator");
    await expectAtAGlance(page, "node-down", ESSENTIALS);
    await expectToFit(page, "node-down");
  });
});
