/** The shipped rules and dashboard, against Debian's Prometheus scraping both daemons. */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { CLUSTER_NAME } from "../../src/demo/configuration.js";
import { Relay } from "../../src/demo/relay.js";
import { issueNodeStore } from "../../src/pki/node-store.js";
import { initServerStore } from "../../src/pki/server-store.js";
import { MemoryRing } from "../../src/qdevice/corosync/memory-node.js";
import { MemoryCorosync } from "../../src/qdevice/corosync/memory.js";
import { startQnetd } from "../../src/qnetd/daemon.js";
import { QNETD_DEFAULTS } from "../../src/qnetd/settings.js";
import { describeWith } from "../support/needs.js";
import { freePort } from "../support/free-port.js";
import { type Board, DASHBOARD, GROUP_METRIC, readBoard, unansweredIn } from "./dashboard.js";
import { fakeLog, LOOPBACK_HTTP, PATIENTLY } from "./http-support.js";
import { formRing, startMemoryDaemon } from "../support/memory-daemon.js";

const ROOT = join(import.meta.dirname, "../..");
const RULES = "deploy/prometheus/castvote.rules.yml";
const source = (path: string) => readFileSync(join(ROOT, path), "utf8");

/** What the dashboard shows where a value is missing. */
const [NOT_KNOWN, SILENT] = [-1, -2];
const FINDINGS = ["The arbitrator's findings", "The nodes' findings"];
const OF_EACH_NODE = [
  ...["Attached to corosync", "Casts the vote", "Quorum", "Link to the arbitrator"],
  ...["Paths to the arbitrator", "Two arbitrators or cluster names", "Heuristics"],
];

/** It takes seconds, and must not block the daemons in this process: they would lose their votes. */
async function promtool(args: string[], input?: string) {
  const running = promisify(execFile)("promtool", args, { cwd: ROOT });
  running.child.stdin!.end(input);
  return (await running).stdout;
}

describeWith({ packages: ["prometheus"] })("with Prometheus", () => {
  const cleanups: (() => unknown)[] = [];
  const corosyncs = formRing(1, 2);
  const urls: string[] = [];
  let folder = "";
  let api = "";
  let stopQnetd: () => Promise<void>;
  const relays: Relay[] = [];
  const nodes: ReturnType<typeof startMemoryDaemon>[] = [];
  const attaching = vi.spyOn(MemoryCorosync.prototype, "start");
  /** Every metric that a daemon has given so far. One with no series is not given. */
  const names = new Set<string>();

  async function ask(path: string, parameters: Record<string, string>) {
    const reply = await (await fetch(`${api}/${path}?${new URLSearchParams(parameters)}`)).json();
    expect(reply).toMatchObject({ status: "success" });
    return reply.data;
  }

  async function valuesOf(query: string): Promise<number[]> {
    const { result } = await ask("query", { query });
    return result.map(({ value }: { value: [number, string] }) => Number(value[1]));
  }

  const becomes = (query: string, values: number[]) =>
    vi.waitFor(async () => expect(await valuesOf(query), query).toEqual(values), PATIENTLY);

  /** A node that starts again keeps its HTTP port. */
  async function startNode(index: number) {
    const http = { ...LOOPBACK_HTTP, port: Number(new URL(urls[index + 1] ?? "http://new").port) };
    const node = startMemoryDaemon({
      port: relays[index]!.port,
      healthFile: join(folder, `healthy${index + 1}`),
      settings: { nssDbDir: join(folder, "node"), http },
      corosync: corosyncs[index],
    });
    nodes[index] = node;
    urls[index + 1] = (await node.httpUrl)!;
  }

  async function noteMetrics(url: string) {
    const text = await (await fetch(`${url}metrics`)).text();
    expect(await promtool(["check", "metrics"], text)).toBe("");
    for (const [, name] of text.matchAll(/^# TYPE (\w+)/gm)) names.add(name!);
  }

  async function startPrometheus() {
    const hosts = urls.map((url) => new URL(url).host);
    const config = source("deploy/prometheus/prometheus.yml")
      .replaceAll("15s", "500ms")
      .replace(/\w+\.example\.org:\d+/g, () => hosts.shift()!);
    writeFileSync(join(folder, "prometheus.yml"), config);
    copyFileSync(join(ROOT, RULES), join(folder, "castvote.rules.yml"));
    const address = `127.0.0.1:${await freePort("127.0.0.1")}`;
    const flags = [
      "--config.file=prometheus.yml",
      "--storage.tsdb.path=data",
      `--web.listen-address=${address}`,
    ];
    const child = spawn("prometheus", flags, { cwd: folder, stdio: "ignore" });
    const exited = once(child, "close");
    cleanups.push(() => (child.kill("SIGKILL"), exited));
    api = `http://${address}/api/v1`;
  }

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "castvote-prometheus-"));
    cleanups.push(() => rmSync(folder, { recursive: true, force: true }));
    const [serverDir, nodeDir] = [join(folder, "server"), join(folder, "node")];
    await initServerStore(serverDir, { format: "pem" });
    await issueNodeStore(serverDir, nodeDir, CLUSTER_NAME, { format: "pem" });
    const context = { log: fakeLog(), fail: expect.unreachable };
    const http = LOOPBACK_HTTP;
    const qnetd = await startQnetd(
      { ...QNETD_DEFAULTS, listenAddress: "127.0.0.1", port: 0, nssDbDir: serverDir, http },
      context,
    );
    let stopped: Promise<void> | undefined;
    stopQnetd = () => (stopped ??= qnetd.stop());
    cleanups.push(stopQnetd);
    urls.push(qnetd.httpUrl!);
    for (const index of corosyncs.keys()) {
      writeFileSync(join(folder, `healthy${index + 1}`), "");
      relays.push(await Relay.open(qnetd.port));
      await startNode(index);
      cleanups.push(
        () => relays[index]!.close(),
        () => nodes[index]!.stop(),
      );
    }
    await startPrometheus();
    await becomes("qdevice_has_vote", [1, 1]);
    await becomes("count(qdevice_round_trip_seconds)", [2]);
    await becomes("qnetd_cluster_voting_nodes", [2]);
  }, 120_000);

  afterAll(async () => {
    for (const cleanup of cleanups.reverse()) await cleanup();
  });

  test("a node daemon whose HTTP port is taken says so", async () => {
    const fail = vi.fn();
    const http = { ...LOOPBACK_HTTP, port: Number(new URL(urls[0]!).port) };
    const node = startMemoryDaemon({ settings: { http }, fail });
    await node.httpUrl;
    await node.stop();
    expect(fail).toHaveBeenCalledWith(expect.stringContaining("Give --http another port."));
  });

  test("the rules pass their cases, and each has one", async () => {
    const cases = "deploy/prometheus/castvote.rules.test.yml";
    expect(await promtool(["test", "rules", cases])).toContain("SUCCESS");
    for (const [, name] of source(RULES).matchAll(/alert: (\w+)/g)) {
      expect(source(cases)).toContain(`alertname: ${name}\n`);
      expect(source("docs/metrics.md")).toContain(`\`${name}\``);
    }
  });

  test(
    "a sound cluster raises no alert, and a split shows on both sides",
    { timeout: 120_000 },
    async () => {
      await becomes("ALERTS", []);
      await becomes("qdevice_survives_node_loss", [1, 1]);
      await becomes("qdevice_lease_remaining_seconds > bool 0", [1, 1]);
      rmSync(join(folder, "healthy1"));
      await becomes('count(ALERTS{alertname="QdeviceHeuristicFailing",name="health"})', [1]);
      for (const corosync of corosyncs) MemoryRing.form([corosync]);
      await becomes('count(ALERTS{alertname=~"QnetdClusterSplit|QdeviceNoVote"})', [2]);
      await becomes('qnetd_node_has_vote{node="1"}', [0]);
      await becomes('qnetd_node_has_vote{node="2"}', [1]);
      await becomes('qnetd_decisions_total{state="granted",reason="score"} > bool 0', [1]);
      await becomes('qdevice_vote_losses_total and on (instance) qdevice_info{node="1"}', [1]);
      expect(await (await fetch(`${urls[2]}status`)).json()).toMatchObject({
        device: { nodeId: 2, hasVote: true },
      });
    },
  );

  test(
    "the dashboard loses no node and no cluster in any state, and the manual has every metric",
    { timeout: 240_000 },
    async () => {
      const { templating } = JSON.parse(source(DASHBOARD));
      const [, match, label] = /^label_values\((.+), (\w+)\)$/.exec(templating.list[1].query)!;
      expect(await ask(`label/${label}/values`, { "match[]": match! })).toEqual([CLUSTER_NAME]);
      const aliases = new Map(urls.map((url, i) => [new URL(url).host, ["arb", "a", "b"][i]!]));
      const read = (cluster: string, spanSeconds = 0) =>
        readBoard(ask, { cluster, aliases, spanSeconds });
      const shows = (state: string, expected: Board, empty: string[] = []) =>
        vi.waitFor(async () => {
          for (const cluster of [".*", CLUSTER_NAME]) {
            const board = await read(cluster);
            expect(board, state).toMatchObject(expected);
            for (const [title, rows] of Object.entries(board)) {
              const legends = Object.keys(rows);
              const where = `${state}: ${title}`;
              if (![...FINDINGS, ...empty].includes(title)) expect(legends, where).not.toEqual([]);
              if (!OF_EACH_NODE.includes(title)) continue;
              expect(new Set(legends.map((it) => it.split(" ")[0])), where).toEqual(new Set("ab"));
            }
            expect(board["Who is granted the vote"], state).toEqual({
              "demo node 1": expect.any(Number),
              "demo node 2": expect.any(Number),
            });
          }
        }, PATIENTLY);

      rmSync(join(folder, "healthy1"), { force: true });
      for (const corosync of corosyncs) MemoryRing.form([corosync]);
      await shows("split", {
        "The arbitrator's findings": { "demo split": 2 },
        "Who is granted the vote": { "demo node 1": 0, "demo node 2": 1 },
        Quorum: { a: 0, b: 1 },
        Heuristics: { "a health": 0, "b health": 1 },
      });
      await becomes('count(ALERTS{alertname=~".*Finding"})', []);

      writeFileSync(join(folder, "healthy1"), "");
      MemoryRing.form(corosyncs);
      const healthy = {
        "Clusters without the vote": { "": 0 },
        Register: { arb: 1 },
        "Survives losing a node": { demo: 1 },
        "Casts the vote": { a: 1, b: 1 },
        Heuristics: { "a health": 1, "b health": 1 },
      };
      await shows("healthy", healthy);
      for (const url of urls) await noteMetrics(url);
      for (const title of FINDINGS) expect((await read(".*"))[title]).toEqual({});
      expect((await read("other"))["Casts the vote"]).toEqual({});

      const gone = { kind: "detached", cause: "corosync is not running.", exited: true } as const;
      attaching.mock.calls[0]![0](gone);
      MemoryRing.form([corosyncs[1]!]);
      const withoutCorosync = {
        "The nodes' findings": { "a corosyncDown": 2 },
        "Attached to corosync": { a: 0, b: 1 },
        "Casts the vote": { a: 0, b: 1 },
        Quorum: { b: 1 },
        "Who is granted the vote": { "demo node 1": NOT_KNOWN, "demo node 2": 1 },
        "Nodes not connected (worst 20 clusters)": { demo: 1 },
      };
      await shows("corosync down", withoutCorosync);

      await nodes[0]!.stop();
      await shows("daemon down", {
        Daemons: { "qnetd arb": 1, "qdevice a": 0, "qdevice b": 1 },
        "Casts the vote": { a: SILENT, b: 1 },
      });

      attaching.mockImplementationOnce((listener) => void setImmediate(listener, gone));
      await startNode(0);
      await shows("started without corosync", withoutCorosync);

      await nodes[0]!.stop();
      await startNode(0);
      MemoryRing.form(corosyncs);
      await shows("healthy again", healthy);

      relays[0]!.close();
      await shows("link down", {
        "The nodes' findings": { "a linkRefused": 2 },
        "Link to the arbitrator": { a: 0, b: 1 },
        "Who is granted the vote": { "demo node 1": NOT_KNOWN, "demo node 2": 1 },
      });
      await becomes('count(ALERTS{alertname=~".*Finding"})', []);

      relays[1]!.close();
      const lost = {
        "Clusters without the vote": { "": 1 },
        "Nodes not connected (worst 20 clusters)": { demo: 2 },
        "Link to the arbitrator": { a: 0, b: 0 },
      };
      const found = { "The arbitrator's findings": { "demo clusterLost": 2 } };
      await shows("cluster lost", { ...lost, ...found }, ["Round trip"]);
      await becomes('count(ALERTS{alertname="QnetdClusterVanished"})', [1]);
      for (const url of urls) await noteMetrics(url);

      await stopQnetd();
      const silent = { Register: { arb: SILENT }, "Survives losing a node": { demo: SILENT } };
      const ofArbitrator = ["Connected clusters", "Connected clients", "Joining", "Round trip"];
      await shows("arbitrator down", { ...lost, ...silent }, ofArbitrator);
      // This throws if a node has two rows in one panel, one for its values and one for the gaps.
      await read(".*", 120);
      expect(unansweredIn()).toEqual([]);

      for (const name of names) expect(source("docs/metrics.md")).toContain(`\`${name}\``);
      const named = (source(RULES) + source(DASHBOARD)).match(/\bq(netd|device)_\w+/g)!;
      const ofSingle = named.filter((name) => !GROUP_METRIC.test(name));
      expect(ofSingle.filter((name) => !names.has(name.replace(/_bucket$/, "")))).toEqual([]);
    },
  );
});
