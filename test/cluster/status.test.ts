import { expect, test } from "vitest";
import { type ClusterSettings, type Flavour, type Lab, LAB_NEEDS, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const QNETD_FLAGS = ["-s", "-sv", "-l", "-lv", "-l -c lab", "-l -c other"];

/** Hides what differs from run to run, and sorts the nodes, which come in order of arrival. */
function steady(text: string): string {
  const hidden = text
    .replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d/g, "TIME")
    .replace(/(Client address:.*):\d+/g, "$1:PORT")
    .replace(/(Ring ID:\t+)[\da-f]+\.[\da-f]+/g, "$1RING")
    // The reply that a node got last depends on the order of the reports.
    .replace(/(Vote:\t+)(ACK|No change) \(ACK\)/g, "$1LAST (ACK)");
  const [heading, ...nodes] = hidden.split(/^(?= {4}Node ID)/m);
  return heading + nodes.sort().join("");
}

async function texts(lab: Lab, tool: Flavour) {
  const found: Record<string, string> = {};
  for (const flags of lab.qnetd.running ? QNETD_FLAGS : []) {
    found[`qnetd-tool ${flags}`] = steady(await lab.qnetd.tool(flags.split(" "), tool));
  }
  for (const flags of ["-s", "-sv"]) {
    found[`qdevice-tool ${flags}`] = steady(await lab.node(1).qdevice.tool([flags], tool));
  }
  return found;
}

/** What each tool prints about `daemons`, with the arbitrator up and then gone. */
function observe(daemons: Flavour, settings: ClusterSettings) {
  const other = daemons === "stock" ? "castvote" : "stock";
  return withLab({ arbitrator: daemons, nodes: [daemons, daemons], ...settings }, async (lab) => {
    const { qdevice } = lab.node(1);
    const shows = (text: string) =>
      lab.waitFor(text, async () => (await qdevice.tool(["-sv"], "stock")).includes(text));
    await shows("Echo reply received");
    if (settings.heuristics) await shows("regular: Pass");
    const connected = await texts(lab, "stock");
    expect(await texts(lab, "castvote")).toEqual(connected);

    expect(await lab.qnetd.tool(["-H"], other)).toBe("");
    expect(await lab.qnetd.process.exited).toBe(0);
    await lab.waitFor("the vote to go", async () => !(await lab.node(1).hasVote()));
    let alone = {};
    await lab.waitFor("a failed attempt", async () => {
      alone = await texts(lab, "stock");
      return Object.values<string>(alone).every((text) => text.includes("Connect failed"));
    });
    expect(await qdevice.tool(["-H"], other)).toBe("");
    expect(await qdevice.process.exited).toBe(0);
    return { connected, alone };
  });
}

describeWith(LAB_NEEDS)("the status tools beside stock", () => {
  test.each<[string, ClusterSettings]>([
    ["ffsplit", { algorithm: "ffsplit" }],
    [
      "lms with heuristics and a config_version",
      {
        algorithm: "lms",
        tieBreaker: 2,
        heuristics: { mode: "on", commands: { well: "/usr/bin/true" } },
        conf: {
          "totem.config_version": 7,
          "quorum.device.heuristics.interval": 1000,
          "quorum.device.net.force_ip_version": 4,
        },
      },
    ],
  ])("print the same text for %s", async (_, settings) => {
    const [stock, ours] = await Promise.all([
      observe("stock", settings),
      observe("castvote", settings),
    ]);
    expect(ours).toEqual(stock);
  });
});
