import { expect, onTestFinished, test, vi } from "vitest";
import { renderGauges } from "../../src/observe/http/gauges.js";
import type { ClusterSnapshot } from "../../src/observe/snapshot/snapshot.js";
import { quoteWord } from "../../src/control/request.js";
import { NAMES_MAX, REMEMBERED_MS, Roster } from "../../src/qnetd/status/metrics-roster.js";
import { init, nodeList, preinit, startQnetd } from "../support/wire-client.js";
import { PATIENTLY } from "./http-support.js";

test("the arbitrator's series follow a cluster from joining to vanishing", async () => {
  const qnetd = await startQnetd("castvote", {
    args: ["--http", "127.0.0.1:0", "-S", "handover=immediate"],
  });
  onTestFinished(qnetd.stop);
  const url = await vi.waitUntil(() => /http:\S+/.exec(qnetd.log())?.[0], PATIENTLY);
  const scrape = async () => (await (await fetch(`${url}metrics`)).text()).split("\n");
  const shows = (...lines: string[]) =>
    vi.waitFor(
      async () => expect(await scrape()).toEqual(expect.arrayContaining(lines)),
      PATIENTLY,
    );
  await shows("qnetd_connected_clients 0");

  const name = String.raw`é"} 1 \n`;
  const label = String.raw`cluster="é\"} 1 \\n"`;
  const node = await qnetd.connect();
  await node.exchange(
    preinit(name),
    init(),
    nodeList("initialConfig", [1, 2]),
    nodeList("membership", [1]),
  );
  await shows(
    "qnetd_connected_clients 1",
    `qnetd_cluster_configured_nodes{${label}} 2`,
    `qnetd_cluster_connected_nodes{${label}} 1`,
    `qnetd_cluster_verified{${label}} 0`,
    `qnetd_cluster_survives_node_loss{${label}} 0`,
    `qnetd_node_has_vote{${label},node="1"} 1`,
    "qnetd_handover_seconds_count 1",
  );
  expect(await (await fetch(`${url}status`)).json()).toMatchObject({ clusters: [{ name }] });
  expect(await (await fetch(`${url}status?cluster=other`)).json()).toMatchObject({ clusters: [] });

  await (await qnetd.connect()).exchange(preinit("refused\nname"));
  node.destroy();
  await shows(
    `qnetd_cluster_configured_nodes{${label}} 2`,
    `qnetd_cluster_connected_nodes{${label}} 0`,
    'qnetd_refusals_total{cause="clusterName"} 1',
    'qnetd_disconnects_total{cause="closed"} 1',
    `qnetd_cluster_retired{${label}} 0`,
    `qnetd_finding{${label},code="clusterLost",severity="warning"} 1`,
    'qnetd_finding{cluster="",code="refusals",severity="warning"} 1',
    "qnetd_open_invitations 0",
  );
  expect((await scrape()).join()).not.toContain("qnetd_node_has_vote");

  await qnetd.ask(`dismiss ${quoteWord(name)}`);
  await shows(`qnetd_cluster_connected_nodes{${label}} 0`, `qnetd_cluster_retired{${label}} 1`);
  expect((await scrape()).join()).not.toContain("clusterLost");
});

test("a metric rendered in slices has one header, and its lines together", async () => {
  const ids = Array.from({ length: 1234 }, (_, id) => id);
  const specs = ["a", "b"].map((name) => ({
    name,
    help: "h",
    read: (id: number) => [[id, { id }] as const],
  }));
  let text = "";
  for await (const piece of renderGauges(specs, ids)) text += piece;
  const family = (name: string) => [
    `# HELP ${name} h`,
    `# TYPE ${name} gauge`,
    ...ids.map((id) => `${name}{id="${id}"} ${id}`),
  ];
  expect(text.split("\n")).toEqual([...family("a"), ...family("b"), ""]);
});

function cluster(name: string, verified = false, nodeId = 1) {
  return {
    name,
    verified,
    configuredNodes: [nodeId],
    nodes: [{ nodeId }],
  } as unknown as ClusterSnapshot;
}

function scrapeOf(roster: Roster, clusters: ClusterSnapshot[], nowMs: number) {
  let omitted = 0;
  const rows = clusters.flatMap((now) => roster.rowOf(now, false, nowMs, () => omitted++) ?? []);
  return {
    names: rows.map((row) => row.cluster),
    nodes: rows.flatMap((row) => row.nodes),
    omitted,
  };
}

test("strangers who keep changing names fill only their own places, for a day", () => {
  const roster = new Roster(true);
  const strangers = (round: number) =>
    Array.from({ length: 2000 }, (_, i) => cluster(`${round}-${i}`));
  const first = scrapeOf(roster, strangers(1), 0);
  expect(first.names.length + first.nodes.length).toBe(NAMES_MAX.strangers);

  const second = scrapeOf(roster, [...strangers(2), cluster("real", true)], 1000);
  expect(second).toMatchObject({ names: ["real"], omitted: 2000 });
  expect(scrapeOf(roster, [cluster("1-0", false, 7)], 2000)).toMatchObject({
    nodes: [],
    omitted: 1,
  });

  const later = scrapeOf(roster, [cluster("new")], REMEMBERED_MS + 2000);
  expect(later).toMatchObject({ names: ["new"], omitted: 0 });
});

test("where no certificates are asked for, 5,000 clusters all have series", () => {
  const clusters = Array.from({ length: 5000 }, (_, i) => cluster(`c${i}`));
  expect(scrapeOf(new Roster(false), clusters, 0).nodes).toHaveLength(5000);
});
