// Takes the README's picture: PAGE_SCREENSHOTS=docs/images npm run test:field -- picture
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { expect, onTestFinished, test } from "vitest";
import { issueNodeStore } from "../../src/pki/node-store.js";
import { initServerStore } from "../../src/pki/server-store.js";
import { CONF, quorumOf } from "../cluster/tools/joining.js";
import { eventually } from "../deploy/support.js";
import { ARBITRATOR_NUMBER, Daemon, type Host, LAB_NEEDS } from "../lab/index.js";
import { Network } from "../lab/network.js";
import { BROWSER_NEEDS } from "../observe/page-support.js";
import { describeWith } from "../support/needs.js";

const NEEDS = { root: true, packages: [...LAB_NEEDS.packages, ...BROWSER_NEEDS.packages] };
/** About as wide as a README is shown, so that the text keeps its size. */
const WIDTH_PX = 880;
const MARGIN_PX = 12;
const HTTP_ADDRESS = "127.0.0.1:8080";

/** Each node's name, and the last byte of its address. */
const CLUSTERS = {
  billing: { db1: 21, db2: 22 },
  files: { nas1: 31, nas2: 32 },
  mail: { mx1: 41, mx2: 42 },
  proxmox: { pve1: 51, pve2: 52 },
};

/** In a range that is kept for documentation. It exists only on the lab's switch. */
const addressOf = (number: number) => `192.0.2.${number}`;

function confOf(cluster: string, nodes: Record<string, number>) {
  const blocks = Object.entries(nodes).map(
    ([name, number], index) =>
      `node {\nname: ${name}\nnodeid: ${index + 1}\nring0_addr: ${addressOf(number)}\n}`,
  );
  return `totem {\nversion: 2\ncluster_name: ${cluster}\n}
    system {\nsched_rr: no\nmove_to_root_cgroup: no\nallow_knet_handle_fallback: yes\n}
    nodelist {\n${blocks.join("\n")}\n}
    quorum {
      provider: corosync_votequorum
      device {
        model: net
        votes: 1
        net {\nhost: ${addressOf(ARBITRATOR_NUMBER)}\nalgorithm: ffsplit\ntls: required\n}
      }
    }\n`;
}

async function addHost(network: Network, name: string, number: number) {
  const host = await network.addHost(name, number);
  await host.run(["ip", "address", "add", `${addressOf(number)}/24`, "dev", "eth0"]);
  return host;
}

async function startCluster(network: Network, folder: string, cluster: keyof typeof CLUSTERS) {
  const store = join(folder, cluster);
  await issueNodeStore(join(folder, "arbiter"), store, cluster, { format: "pem" });
  const hosts: Host[] = [];
  for (const [name, number] of Object.entries(CLUSTERS[cluster])) {
    const host = await addHost(network, name, number);
    await host.writeFile(CONF, confOf(cluster, CLUSTERS[cluster]));
    (await host.spawn(["corosync", "-f"])).favour();
    hosts.push(host);
  }
  for (const host of hosts) {
    await eventually(() => quorumOf(host)).toMatch(/Nodes: +2\n/);
    const args = ["-S", `net_nss_db_dir=${store}`];
    await new Daemon(host, "qdevice", { flavour: "castvote", args }).start();
  }
  for (const host of hosts) await eventually(() => quorumOf(host)).toMatch(/Total votes: +3\n/);
  return hosts;
}

/** The page listens on the arbitrator's loopback, so Chromium runs in that host's network. */
async function openPage(arbiter: Host, folder: string) {
  const executablePath = join(folder, "chromium");
  const script = `#!/bin/sh\nexec nsenter --net --target ${arbiter.pid} chromium "$@"\n`;
  writeFileSync(executablePath, script, { mode: 0o755 });
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu"] });
  onTestFinished(() => browser.close());
  const viewport = { width: WIDTH_PX, height: 900 };
  const page = await browser.newPage({ viewport, deviceScaleFactor: 2 });
  await page.goto(`http://${HTTP_ADDRESS}/`);
  return page;
}

describeWith(NEEDS)("the README's picture", () => {
  test("shows a real split beside healthy clusters", async () => {
    const folder = mkdtempSync(join(tmpdir(), "castvote-picture-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const network = await Network.create();
    onTestFinished(() => network.close());
    const arbiter = await addHost(network, "arbiter", ARBITRATOR_NUMBER);
    await initServerStore(join(folder, "arbiter"), { format: "pem" });
    const args = ["-s", "req", "--http", HTTP_ADDRESS, "-S", `nss_db_dir=${folder}/arbiter`];
    await new Daemon(arbiter, "qnetd", { flavour: "castvote", args }).start();
    const [winner, loser] = await startCluster(network, folder, "billing");
    for (const name of ["files", "mail", "proxmox"]) await startCluster(network, folder, name);

    const [one, other] = Object.values(CLUSTERS.billing).map(addressOf);
    await network.drop("split", [
      { from: one, to: other },
      { from: other, to: one },
    ]);
    await eventually(() => quorumOf(winner)).toMatch(/Nodes: +1\n[^]*Quorate: +Yes/);
    await eventually(() => quorumOf(loser)).toMatch(/Nodes: +1\n[^]*Quorate: +No/);

    const page = await openPage(arbiter, folder);
    await eventually(() => page.innerText(".row[open] .headline")).toMatch(
      /^Split \d+ s ago; node db1 has the vote$/,
    );
    expect(await page.innerText("h1")).toBe("1 of 4 clusters needs attention");
    expect(await page.innerText(".row[open] .without")).toMatch(/No vote[^]*db2/);
    expect(await page.innerText(".row[open] .evidence")).toContain("tie-breaker");

    // The events are below the list at this width, and would double the height.
    const last = (await page.locator(".row").last().boundingBox())!;
    const clip = { x: 0, y: 0, width: WIDTH_PX, height: last.y + last.height + MARGIN_PX };
    expect(clip.height).toBeLessThan(WIDTH_PX);
    await page.screenshot({ path: join(process.env.PAGE_SCREENSHOTS ?? folder, "page.png"), clip });
  });
});
