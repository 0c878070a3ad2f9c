import { fileURLToPath } from "node:url";
import { expect, test, vi } from "vitest";
import { addressOf, ARBITRATOR_NUMBER, Daemon, Host, LAB_NEEDS, withLab } from "../lab/index.js";
import { setHosts, startSilentDns } from "../lab/names.js";
import { describeWith } from "../support/needs.js";

const dist = (file: string) => fileURLToPath(new URL(`../../dist/${file}`, import.meta.url));
const ARBITRATOR = addressOf(ARBITRATOR_NUMBER);
const STOP_MS_MAX = 5000;

async function expectPromptStop(daemon: Daemon) {
  const startedMs = performance.now();
  expect(await daemon.stop(), daemon.log).toBe(0);
  expect(performance.now() - startedMs).toBeLessThan(STOP_MS_MAX);
  expect((await daemon.host.tryRun(["pgrep", "-a", "getent"])).stdout).toBe("");
}

async function withHost(scenario: (host: Host) => Promise<void>) {
  const host = await Host.boot("names");
  await scenario(host).finally(() => host.close());
}

describeWith(LAB_NEEDS)("lookups", () => {
  test.concurrent("a DNS server that never answers delays no vote, stop or tool", () => {
    // More names than libuv has threads.
    const further = [..."abcdef"].map((it) => [`quorum.device.net.host_${it}`, `${it}.test`]);
    const conf = { "quorum.device.net.host": "arbiter", ...Object.fromEntries(further) };
    const nodes = ["castvote", "castvote"] as const;
    const prepare = async (lab) => {
      for (const { host } of lab.nodes) await setHosts(host, `${ARBITRATOR} arbiter`);
    };
    return withLab({ arbitrator: "castvote", nodes, conf, prepare }, async (lab) => {
      const { host, qdevice } = lab.node(1);
      const dns = await startSilentDns(host);
      await qdevice.restart();
      await lab.waitForVote([1], 12_000);

      await setHosts(host);
      await lab.resetConnection(1);
      await lab.waitFor("the query", () => dns.log.includes("arbiter"));
      await lab.waitFor(
        "the last address",
        () => qdevice.process.log.split("Connected").length > 2,
      );
      await expectPromptStop(qdevice);

      const castvote = (...args: string[]) =>
        host.tryRun([process.execPath, dist("cli/castvote.js"), ...args], { timeoutMs: 14_000 });
      const doctor = await castvote("doctor", "--wait", "3");
      expect(doctor.stdout).toMatch(/\nFAIL +name +"arbiter": .*DNS does not answer/);
      expect(doctor.status).toBe(1);
      expect((await castvote("check", "/etc/corosync/corosync.conf")).status).toBe(0);

      await qdevice.start({ args: ["--http", "page.test:9404"] });
      await lab.waitFor("the query", () => dns.log.includes("page"));
      await expectPromptStop(qdevice);
    });
  });

  test.concurrent("nodes without ids, known by name, start without DNS", () => {
    const prepare = async (lab) => {
      for (const { host } of lab.nodes) {
        await setHosts(host, `${addressOf(1)} n1`, `${addressOf(2)} n2`);
        await host.run(["sed", "-i", "s/_addr: .*\\./_addr: n/", "/etc/corosync/corosync.conf"]);
      }
    };
    const nodes = ["castvote", "castvote"] as const;
    return withLab({ arbitrator: "castvote", nodes, nodeIds: "derived", prepare }, async (lab) => {
      const { host, qdevice } = lab.node(1);
      await host.run(["corosync-cfgtool", "-R"]);
      await setHosts(host);
      const dns = await startSilentDns(host);
      await qdevice.restart();
      await lab.waitFor("the arbitrator", () => qdevice.process.log.includes("Connected"), 12_000);
      expect(dns.log).not.toContain("query");
    });
  });

  test.concurrent("nodes' names that do need a lookup wait side by side, and can be given up", () =>
    withHost(async (host) => {
      await setHosts(host, "192.0.2.1 n9");
      await startSilentDns(host);
      const script = `
        import { resolveNodeAddresses } from "${dist("corosync-conf/resolve.js")}";
        const names = Array.from({ length: 10 }, (_, n) => ["nodelist.node." + n + ".ring0_addr", "n" + n]);
        const cmap = new Map([["totem.transport", "udpu"], ...names]);
        for (const limit of [() => ({ waitMs: 2000 }), () => ({ signal: AbortSignal.timeout(2000) })])
          console.log(...(await resolveNodeAddresses(cmap, undefined, limit())).values());`;
      const command = [process.execPath, "--input-type=module", "-e", script];
      expect(await host.run(command, { timeoutMs: 14_000 })).toBe("192.0.2.1\n192.0.2.1\n");
    }),
  );

  test.concurrent("the lookup of an address to listen on delays no stop of the arbitrator", () =>
    withHost(async (host) => {
      await setHosts(host);
      const dns = await startSilentDns(host);
      const qnetd = new Daemon(host, "qnetd", { flavour: "castvote" });
      for (const [flag, value, name] of [
        ["-l", "vote.test", "vote"],
        ["--http", "page.test:9403", "page"],
      ]) {
        await qnetd.start({ args: ["-s", "off", flag, value] });
        await vi.waitUntil(() => dns.log.includes(name), { timeout: 30_000 });
        await expectPromptStop(qnetd);
      }
    }),
  );

  test.concurrent("the answers are getaddrinfo's, with getent and without", () =>
    withHost(async (host) => {
      await setHosts(host, "192.0.2.1 both four -dash", "2001:db8::1 both");
      // With an IPv4 address alone, getent would by default leave IPv6 out.
      await host.run(["ip", "address", "add", "192.0.2.9/32", "dev", "lo"]);
      const script = `
        import { lookUp } from "${dist("runtime/lookup.js")}";
        for (const [name, family] of [["both", 0], ["both", 4], ["both", 6], ["four", 6], ["-dash", 4], ["none", 0]])
          console.log(await lookUp(name, { family }).then((all) => all.sort().join(), (error) => error.code));`;
      const ask = () => host.run([process.execPath, "--input-type=module", "-e", script]);
      const expected = "192.0.2.1,2001:db8::1 192.0.2.1 2001:db8::1 ENOTFOUND 192.0.2.1 ENOTFOUND ";
      expect((await ask()).replaceAll("\n", " ")).toBe(expected);
      await host.run(["mount", "-n", "--bind", "/dev/null", "/usr/bin/getent"]);
      expect((await ask()).replaceAll("\n", " ")).toBe(expected);
    }),
  );
});
