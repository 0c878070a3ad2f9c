/** What an administrator sees of three real members on real etcd, through real faults. */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { initServerStore } from "../../src/pki/server-store.js";
import { startEtcd, type EtcdCluster } from "../support/etcd.js";
import { freePort } from "../support/free-port.js";
import { describeWith } from "../support/needs.js";
import { startQnetd, WireClient } from "../support/wire-client.js";
import { DASHBOARD, GROUP_METRIC, groupPanels, readBoard, unansweredIn } from "./dashboard.js";
import { PATIENTLY } from "./http-support.js";
import { BROWSER_NEEDS, expectToFit, joinCluster, useBrowser } from "./page-support.js";

const RULES = resolve("deploy/prometheus/castvote.rules.yml");
const CASTVOTE = resolve("dist/cli/castvote.js");
const soon = <T>(check: () => T | Promise<T>) => vi.waitFor(check, PATIENTLY);

async function startMember(etcd: EtcdCluster, name: string) {
  const [port, httpPort] = [await freePort(), await freePort()];
  const [address, folder] = [`127.0.0.1:${port}`, etcd.path(name)];
  const serverDir = join(folder, "store");
  cpSync(etcd.path("store"), serverDir, { recursive: true });
  const args = [
    ...etcd.qnetdFlags,
    "-p",
    `${port}`,
    "--advertise",
    address,
    "--http",
    `127.0.0.1:${httpPort}`,
  ];
  const qnetd = await startQnetd("castvote", { serverDir, args });
  onTestFinished(() => qnetd.stop());
  // The commands find it as they find the arbitrator of `castvote start`.
  mkdirSync(join(folder, "certs"));
  symlinkSync(qnetd.socketFile, join(folder, "certs/qnetd-1.sock"));
  const url = `http://127.0.0.1:${httpPort}/`;
  return {
    ...{ address, url, child: qnetd.child },
    async connect() {
      const client = await WireClient.connect(port, "127.0.0.1");
      onTestFinished(() => client.destroy());
      return client;
    },
    group: async () => (await (await fetch(`${url}status`)).json()).group,
    castvote: (...words: string[]) =>
      promisify(execFile)(process.execPath, [CASTVOTE, ...words], { cwd: folder }).then(
        ({ stdout }) => `${stdout}exit 0`,
        ({ stdout, stderr, code }) => `${stdout}${stderr}exit ${code}`,
      ),
  };
}

async function startPrometheus(folder: string, urls: string[]) {
  const job = {
    job_name: "qnetd",
    static_configs: [{ targets: urls.map((url) => new URL(url).host) }],
  };
  const global = { scrape_interval: "500ms", evaluation_interval: "500ms" };
  const config = { global, rule_files: [RULES], scrape_configs: [job] };
  writeFileSync(join(folder, "prometheus.yml"), JSON.stringify(config));
  const address = `127.0.0.1:${await freePort()}`;
  const child = spawn(
    "prometheus",
    ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`],
    { cwd: folder, stdio: "ignore" },
  );
  const exited = once(child, "close");
  onTestFinished(async () => void (child.kill("SIGKILL"), await exited));
  return async (path: string, parameters: Record<string, string>) => {
    const reply = await fetch(
      `http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`,
    );
    return (await reply.json()).data;
  };
}

const NEEDS = { packages: [...BROWSER_NEEDS.packages, "prometheus", "etcd-server", "etcd-client"] };

describeWith(NEEDS)("a group of three", () => {
  const open = useBrowser();

  test(
    "is shown truly as it loses a host, and then etcd's majority",
    { timeout: 180_000 },
    async () => {
      const etcd = await startEtcd({ size: 3 });
      onTestFinished(() => etcd.stop());
      await initServerStore(etcd.path("store"), { format: "pem" });
      const all = [];
      for (const name of ["a", "b", "c"]) all.push(await startMember(etcd, name));
      const ask = await startPrometheus(
        etcd.dir,
        all.map(({ url }) => url),
      );
      const alerts = async () => {
        const { result } = await ask("query", { query: "ALERTS" });
        return result.map(({ metric }) => `${metric.alertname} ${metric.code ?? ""}`.trim()).sort();
      };
      const view = { cluster: ".*", aliases: new Map(), spanSeconds: 0 };
      /** The owner comes first. */
      const settled = (members, expected) =>
        soon(async () => {
          const groups = await Promise.all(members.map((it) => it.group()));
          for (const group of groups)
            expect(group).toMatchObject({ ...expected, owner: groups[0].owner });
          const owner = members.find(({ address }) => address === groups[0].owner);
          expect(owner).toBeDefined();
          return [owner, ...members.filter((it) => it !== owner)];
        });

      const sound = { state: expect.stringMatching(/owner|standby/), missedBy: [] };
      const [first, ...rest] = await settled(all, {
        survivesLoss: true,
        members: [sound, sound, sound],
      });
      await joinCluster(rest[0], "shop");
      expect(await rest[0].castvote("status")).toMatch(
        /: OK\n[^]*would survive losing any one host[^]*passes on 2 connections[^]*Cluster "shop"[^]*exit 0$/,
      );
      expect(await first.castvote("doctor")).toMatch(
        /ok +owner +This member is the owner[^]*Verdict: OK[^]*exit 0$/,
      );
      for (const { url } of all) expect((await fetch(`${url}readyz`)).status).toBe(200);
      const page = await open(rest[0].url);
      expect(await page.innerText("h1")).toBe(`Standby; the owner is ${first.address}`);
      await expectToFit(page, "group-standby");
      await soon(async () => {
        expect(Object.values((await readBoard(ask, view, groupPanels)).Members).sort()).toEqual([
          1, 1, 2,
        ]);
        expect((await readBoard(ask, view))["Survives losing a node"]).toEqual({ shop: 1 });
        expect(await alerts()).toEqual([]);
        expect(unansweredIn(groupPanels)).toEqual([]);
      });

      const metrics = await (await fetch(`${first.url}metrics`)).text();
      const checking = promisify(execFile)("promtool", ["check", "metrics"]);
      checking.child.stdin!.end(metrics);
      await checking;
      const namesIn = (text: string) =>
        (text.match(/\bqnetd_\w+/g) ?? []).filter((it) => GROUP_METRIC.test(it));
      const [given, manual] = [namesIn(metrics), readFileSync("docs/metrics.md", "utf8")];
      for (const name of given) expect(manual).toContain(`\`${name}\``);
      for (const file of [RULES, DASHBOARD])
        for (const name of namesIn(readFileSync(file, "utf8"))) expect(given).toContain(name);

      first.child.kill("SIGKILL");
      await etcd.members[0].kill();
      const [second, standby] = await settled(rest, { ready: true, survivesLoss: false });
      await joinCluster(standby, "shop");
      await soon(async () => {
        expect(await alerts()).toEqual([
          ...["CastvoteDaemonDown", "QnetdGroupCannotLoseHost"],
          ...["QnetdGroupFinding etcdEndpointDown", "QnetdGroupFinding memberLost"],
        ]);
        expect((await readBoard(ask, view))["Who is granted the vote"]).toEqual({
          "shop node 1": 1,
          "shop node 2": 1,
        });
      });
      expect(await second.castvote("status")).toMatch(
        /: AT RISK\n +Problem: +etcd needs 2 of its 3 members[^]*is lost[^]*exit 2$/,
      );
      const ofOwner = await open(second.url);
      expect(await ofOwner.innerText("#group")).toMatch(/Cannot lose a host[^]*Lost[^]*Down/);
      await expectToFit(ofOwner, "group-owner");
      expect(await standby.castvote("dismiss", first.address)).toMatch(
        /^Member \S+ is dismissed[^]*exit 0$/,
      );

      await etcd.members[1].kill();
      await soon(async () => {
        const reply = await fetch(`${standby.url}readyz`);
        expect([reply.status, await reply.text()]).toEqual([
          503,
          expect.stringMatching(/^etcd has no majority/),
        ]);
        expect(await alerts()).toEqual(["CastvoteDaemonDown", "QnetdGroupHasNoOwner"]);
      });
      expect((await fetch(`${second.url}readyz`, { method: "HEAD" })).status).toBe(503);
      expect((await fetch(`${second.url}healthz`)).status).toBe(200);
      expect(await second.castvote("doctor")).toMatch(
        /FAIL +owner +etcd has no majority[^]*exit 1$/,
      );
    },
  );
});
