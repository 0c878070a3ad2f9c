import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { MemoryRing } from "../../src/qdevice/corosync/memory-node.js";
import { describeWith } from "../support/needs.js";
import { BROWSER_NEEDS, confirm, eventually, expectToFit, joinCluster } from "./page-support.js";
import { report, startArbitrator, useBrowser } from "./page-support.js";
import { formRing, startMemoryDaemon } from "../support/memory-daemon.js";

const names = (page) => page.locator("article h2 bdi").allTextContents();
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
    await joinCluster(qnetd, "archive");
    const [one, two] = await joinCluster(qnetd, "billing-db");
    await report(one, [1], 8n, "fail");
    await report(two, [2], 8n, "pass");
    for (const client of [one, two]) await confirm(client);
    const [lost, left] = await joinCluster(qnetd, "mail");
    lost.destroy();
    await eventually(() => qnetd.ask("list cluster mail")).not.toContain("Node ID 1");
    await report(left, [2], 8n);

    const page = await open(qnetd.url, { javaScriptEnabled: false });
    expect(await textOf(page, "h1")).toBe("2 of 3 clusters need attention");
    expect(await names(page)).toEqual(["billing-db", "mail", "archive"]);
    const [split, waiting] = ['article:has-text("billing-db")', 'article:has-text("mail")'];
    expect(await textOf(page, `${split} .holder`)).toMatch(/Has the vote.*Node 2.*heuristics pass/);
    expect(await textOf(page, `${split} .without`)).toMatch(/No vote.*Node 1.*heuristics fail/);
    expect(await textOf(page, `${split} .reason`)).toContain("has the highest score");
    expect(await textOf(page, `${waiting} .next`)).toMatch(/Gets the vote next.*Node 2/);
    expect(await textOf(page, `${waiting} .missing`)).toContain("Node 1");
    expect(await textOf(page, `${waiting} .holds`)).toMatch(/Node 1 may still .* s left/);
    expect(await textOf(page, ".timeline li:first-child")).toContain("mail");
    expect(await textOf(page, "#pulse")).toBe("Reload to update");
    await expectToFit(page, "arbitrator");

    await page.click(`${split} h2 a`);
    await eventually(() => textOf(page, "h1")).toBe("billing-db: At risk");
    await page.waitForLoadState();
    expect(await textOf(page, ".rows")).toMatch(/Node 1 .*Vote No .*Node 2 .*Vote Yes/);
    expect(await textOf(page, ".timeline")).not.toContain("mail");
    await expectToFit(page, "cluster");
    await page.goto(`${qnetd.url}?cluster=absent`);
    expect(await textOf(page, "h1")).toBe("absent: Not connected");
  });

  test("it updates in place, keeping scroll, focus and typed text, and pauses when hidden", async () => {
    const qnetd = await startArbitrator();
    for (const name of "abcdef") await joinCluster(qnetd, name);
    const page = await open(qnetd.url);
    await page.fill("#search", "half typed");
    await page.evaluate(() => scrollTo(0, 150));
    await joinCluster(qnetd, "troubled", [1]);
    await eventually(() => names(page)).toEqual(["troubled", ..."abcdef"]);
    expect(await page.title()).toContain("1 of 7 clusters needs attention");
    expect(await page.inputValue("#search")).toBe("half typed");
    expect(await page.evaluate(() => [document.activeElement.id, scrollY])).toEqual([
      "search",
      150,
    ]);

    await page.focus('article a[href="?cluster=b"]');
    await joinCluster(qnetd, "worried", [1]);
    await eventually(() => names(page)).toContain("worried");
    expect(await page.evaluate(() => document.activeElement.textContent)).toBe("b");

    // A headless page is never hidden, so the test says that it is.
    const setHidden = (value) =>
      page.evaluate((value) => {
        Object.defineProperty(document, "hidden", { value, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
      }, value);
    await setHidden(true);
    await eventually(() => page.title()).toBe("Paused · castvote");
    await joinCluster(qnetd, "meanwhile");
    await expect(page.waitForRequest(qnetd.url, { timeout: 3000 })).rejects.toThrow("Timeout");
    await setHidden(false);
    await eventually(() => names(page)).toContain("meanwhile");
    expect(await page.isVisible("#stale")).toBe(false);
  });

  test("it says when the daemon hangs or is gone, and recovers", async () => {
    const qnetd = await startArbitrator();
    await joinCluster(qnetd, "calm");
    const page = await open(qnetd.url);
    expect(await page.isVisible(".verdict .sign.ok")).toBe(true);
    qnetd.child.kill("SIGSTOP");
    await eventually(() => page.isVisible("#stale")).toBe(true);
    qnetd.child.kill("SIGCONT");
    await eventually(() => page.isVisible("#stale")).toBe(false);
    await qnetd.stop();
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
    await eventually(() => names(page)).toEqual(hostile.toSorted().map(shown));
    expect(await page.locator("img, main script, [onfocus]").count()).toBe(0);
    await expectToFit(page, "names");
    for (const name of hostile) {
      await page.goto(`${qnetd.url}?${new URLSearchParams({ q: name })}`);
      expect(await page.inputValue("#search")).toBe(shown(name));
      await page.click("article h2 a");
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
    expect(await textOf(page, ".sides")).toMatch(/No vote.*Node 2.*Missing.*Node 1/);
    await qnetd.stop();
    await eventually(() => textOf(page, ".findings")).toContain("not connected to the arbitrator");
    await expectToFit(page, "node-down");
  });
});
