/** The shipped rules and dashboard, against Debian's Prometheus scraping both daemons. */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { CLUSTER_NAME } from "../../src/demo/configuration.js";
import { issueNodeStore } from "../../src/pki/node-store.js";
import { initServerStore } from "../../src/pki/server-store.js";
import { MemoryRing } from "../../src/qdevice/corosync/memory-node.js";
import { startQnetd } from "../../src/qnetd/daemon.js";
import { QNETD_DEFAULTS } from "../../src/qnetd/settings.js";
import { describeWith } from "../support/needs.js";
import { freePort } from "../support/free-port.js";
import { fakeLog, LOOPBACK_HTTP, PATIENTLY } from "./http-support.js";
import { formRing, startMemoryDaemon } from "../support/memory-daemon.js";

const ROOT = join(import.meta.dirname, "../..");
const RULES = "deploy/prometheus/castvote.rules.yml";
const source = (path: string) => readFileSync(join(ROOT, path), "utf8");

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

  async function startPrometheus() {
    const hosts = urls.map((url) => new URL(url).host);
    const config = source("deploy/prometheus/prometheus.yml")
      .replaceAll("15s", "1s")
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
    cleanups.push(qnetd.stop);
    urls.push(qnetd.httpUrl!);
    for (const [index, corosync] of corosyncs.entries()) {
      const healthFile = join(folder, `healthy${index + 1}`);
      writeFileSync(healthFile, "");
      const settings = { nssDbDir: nodeDir, http };
      const node = startMemoryDaemon({ port: qnetd.port, healthFile, settings, corosync });
      cleanups.push(node.stop);
      urls.push((await node.httpUrl)!);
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
      expect(source("docs/monitoring.md")).toContain(`\`${name}\``);
    }
  });

  test("every metric passes promtool and is in the manual, and the rules name no others", async () => {
    const names = [];
    for (const url of urls) {
      const text = await (await fetch(`${url}metrics`)).text();
      expect(await promtool(["check", "metrics"], text)).toBe("");
      names.push(...[...text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name));
    }
    for (const name of names) expect(source("docs/monitoring.md")).toContain(`\`${name}\``);
    expect(names).toEqual(expect.arrayContaining(source(RULES).match(/\bq(netd|device)_\w+/g)!));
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

  test("every query of the dashboard returns numbers", async () => {
    const { panels, templating } = JSON.parse(source("deploy/grafana/castvote.json"));
    const [, match, label] = /^label_values\((.+), (\w+)\)$/.exec(templating.list[1].query)!;
    expect(await ask(`label/${label}/values`, { "match[]": match! })).toEqual([CLUSTER_NAME]);
    // Handover times need a decision between two scrapes.
    MemoryRing.form(corosyncs);
    const queries = panels
      .flatMap(({ targets = [] }) => targets)
      .map(({ expr }: { expr: string }) => expr);
    expect(queries.length).toBeGreaterThan(10);
    for (const expr of queries) {
      const query = expr.replaceAll("$cluster", CLUSTER_NAME).replaceAll("$__rate_interval", "1m");
      await vi.waitFor(
        async () => expect((await valuesOf(query)).filter(Number.isFinite), query).not.toEqual([]),
        PATIENTLY,
      );
    }
  });
});
