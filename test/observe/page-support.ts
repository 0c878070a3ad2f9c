/** Real Chromium, and clusters for it to look at. */
import { existsSync, mkdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { History } from "../../src/observe/history.js";
import { ArbitratorPage } from "../../src/observe/http/page/arbitrator.js";
import { nodePage } from "../../src/observe/http/page/node.js";
import { pageRoute } from "../../src/observe/http/page/route.js";
import { serveHttp } from "../../src/observe/http/server.js";
import { fakeLog, LOOPBACK_HTTP } from "./http-support.js";
import { viewOf } from "./snapshot-fixtures.js";
import { init, nodeList, preinit, startQnetd } from "../support/wire-client.js";

export const BROWSER_NEEDS = { packages: ["chromium", "fonts-dejavu-core", "fonts-liberation"] };
export const eventually = (read) => expect.poll(read, { timeout: 30_000 });

/** One browser for a suite. Each page it opens must load nothing from outside and break no policy. */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    const candidates = process.env.PATH.split(delimiter).map((dir) => join(dir, "chromium"));
    browser = await chromium.launch({
      executablePath: candidates.find(existsSync),
      args: ["--disable-gpu", "--disable-quic"],
    });
  });
  afterAll(() => browser?.close());
  return async (url, options = {}) => {
    const page = await browser.newPage({ viewport: { width: 1280, height: 860 }, ...options });
    const faults = [];
    page.on("request", (request) => {
      if (new URL(request.url()).origin !== new URL(url).origin) faults.push(request.url());
    });
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (line) => /Security Policy/.test(line.text()) && faults.push(line.text()));
    onTestFinished(async () => {
      await page.context().close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    return page;
  };
}

/** Light and dark, wide and narrow. With PAGE_SCREENSHOTS set to a folder, it keeps a picture of each. */
export async function expectToFit(page, name) {
  const folder = process.env.PAGE_SCREENSHOTS;
  const backgrounds = new Set();
  for (const colorScheme of ["dark", "light"]) {
    for (const width of [340, 1280]) {
      await page.emulateMedia({ colorScheme });
      await page.setViewportSize({ width, height: 860 });
      const { spilled, background } = await page.evaluate(() => ({
        spilled: [...document.querySelectorAll("html, .card, .row")].filter(
          (box) => box.scrollWidth > box.clientWidth,
        ).length,
        background: getComputedStyle(document.body).backgroundColor,
      }));
      expect(spilled, `${name} at ${width} px`).toBe(0);
      backgrounds.add(background);
      if (folder === undefined) continue;
      mkdirSync(folder, { recursive: true });
      const path = join(folder, `${name}-${colorScheme}-${width}.png`);
      await page.screenshot({ path, fullPage: true });
    }
  }
  expect(backgrounds.size).toBe(2);
}

const PHONES = [
  { width: 390, height: 844 },
  { width: 360, height: 640 },
];

/**
 * Each of these must be whole on either phone's first screen. Returns the page's greater height,
 * less the timeline's, whose events depend on how long the test has taken.
 */
export async function expectAtAGlance(page, name, selectors) {
  const heights = [];
  for (const phone of PHONES) {
    await page.setViewportSize(phone);
    const { unseen, height, ofEvents } = await page.evaluate((selectors) => {
      scrollTo(0, 0);
      const isSeen = (element) => {
        const { right, bottom } = element?.getBoundingClientRect() ?? {};
        return element?.checkVisibility() && right <= innerWidth && bottom <= innerHeight;
      };
      const unseen = selectors.filter((selector) => !isSeen(document.querySelector(selector)));
      const ofEvents = document.querySelector("#events").offsetHeight;
      return { unseen, height: document.body.scrollHeight, ofEvents };
    }, selectors);
    const folder = process.env.PAGE_SCREENSHOTS;
    if (folder !== undefined) {
      await page.screenshot({ path: join(folder, `${name}-glance-${phone.width}.png`) });
      console.log(`${name} is ${height} px high at ${phone.width} px, ${ofEvents} px for events`);
    }
    expect(unseen, `${name} at ${phone.width} px`).toEqual([]);
    heights.push(height - ofEvents);
  }
  return Math.max(...heights);
}

/** Has the page fetch itself now, rather than at its next turn. */
export const nudge = (page) =>
  page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));

/** Serves either page from `shown.snapshot`, which the test may replace. */
export async function serveSnapshot(snapshot) {
  const shown = { snapshot, url: "" };
  const list = new ArbitratorPage(
    viewOf(() => shown.snapshot),
    new History(),
  );
  const render = async (query) =>
    shown.snapshot.role === "node" ? nodePage(shown.snapshot, []) : list.render(query);
  const server = await serveHttp(LOOPBACK_HTTP, { "/": pageRoute(render) }, fakeLog());
  onTestFinished(() => server.close());
  return Object.assign(shown, { url: server.url });
}

export async function startArbitrator(address = "127.0.0.1:0", args = []) {
  const qnetd = await startQnetd("castvote", { args: ["--http", address, ...args] });
  onTestFinished(() => qnetd.stop());
  const findUrl = () => /http:\/\/\S+\//.exec(qnetd.log())?.[0];
  await eventually(findUrl).toBeDefined();
  return { ...qnetd, url: findUrl() };
}

/** Ends with an echo, since the client's own `exchange` would put refusals on the timeline. */
async function exchange(client, ...messages) {
  client.send(...messages, { type: "echoRequest" });
  const frames = [await client.next()];
  while (frames.at(-1).type !== "echoReply") frames.push(await client.next());
  return frames;
}

/** Reports a membership, and confirms the votes that come at once. */
export async function report(client, members, seq, heuristics = undefined) {
  const ringId = { nodeId: members[0], seq };
  const frames = await exchange(client, nodeList("membership", members, { ringId, heuristics }));
  await confirm(client, frames);
}

export async function confirm(client, frames = undefined) {
  for (const { type, seq } of frames ?? (await exchange(client)))
    if (type === "voteInfo") await exchange(client, { type: "voteInfoReply", seq });
}

/** Connects these nodes of a whole cluster. Nodes 1 and 2 are named a and b. */
export async function joinCluster(qnetd, name, connected = [1, 2], configured = [1, 2]) {
  const clients = [];
  for (const nodeId of connected) {
    const client = await qnetd.connect();
    const hello = [preinit(name), init({ nodeId, heartbeatMs: 120_000, nodeNames: "1=a 2=b" })];
    await exchange(client, ...hello, nodeList("initialConfig", configured));
    await report(client, configured, 4n);
    clients.push(client);
  }
  return clients;
}
