import { expect, test } from "vitest";
import { commandOf, Lab, LAB_NEEDS, type LabOptions, withLab } from "../lab/index.js";
import { receiveDatagrams, receiveSyslog } from "../support/datagrams.js";
import { describeWith } from "../support/needs.js";

const OURS: LabOptions = { arbitrator: "castvote", nodes: ["castvote", "castvote"] };
const NEEDS = { ...LAB_NEEDS, packages: [...LAB_NEEDS.packages, "bsdutils", "python3", "systemd"] };
const QDEVICE = commandOf("castvote", "qdevice");
const probing = (command: string) => ({ mode: "on", commands: { probe: command } }) as const;

describeWith(NEEDS)("the life of qdevice", () => {
  test("a lone node keeps quorum through every kind of reload", () => {
    const options = { ...OURS, nodes: [...OURS.nodes, "castvote"], listed: [1, 2] } as const;
    return withLab(options, async (lab) => {
      const { host, qdevice, timeline } = lab.node(1);
      const syslog = await receiveSyslog(host);
      await lab.node(2).qdevice.stop();
      await lab.node(2).corosync.stop();
      await lab.waitForPartitions({ quorate: [1] });
      const sinceMs = Date.now();
      const listed = (pattern: RegExp) =>
        lab.waitFor(`${pattern}`, async () => pattern.test(await lab.qnetd.tool(["-lv"])));
      const logged = (text: string) => lab.waitFor(text, () => qdevice.log.includes(text));

      await lab.reload({ listed: [1, 3] });
      await listed(/Configured node list:\s+1, 3\n/);
      await lab.reload({ heuristics: probing("/bin/true") });
      await listed(/Heuristics:\s+Pass/);
      await lab.reload({ heuristics: probing("/bin/false") });
      await listed(/Heuristics:\s+Fail/);
      await lab.reload({ heuristics: { mode: "off", commands: {} } });
      await listed(/Heuristics:\s+Undefined/);

      await lab.reload({ conf: { "quorum.device.net.port": 5404 } });
      await logged("quorum.device.net.port has changed, but takes effect only when");
      await lab.reload({ listed: [1, 2], conf: { "quorum.device.net.port": "x" } });
      await logged("carries on as before");
      await listed(/Configured node list:\s+1, 2\n/);
      expect(syslog.messages).toEqual([]);

      const subsystem = (keys: Record<string, string>) => ({
        "logging.logger_subsys.subsys": "QDEVICE",
        ...Object.fromEntries(
          Object.entries(keys).map(([key, value]) => [`logging.logger_subsys.${key}`, value]),
        ),
      });
      const toSyslog = { to_stderr: "no", to_syslog: "yes", syslog_facility: "local3" };
      await lab.reload({ conf: subsystem(toSyslog) });
      expect((await syslog.next("Applied")).text).toMatch(/^<158>.* corosync-qdevice\[\d+\]: App/);
      const before = qdevice.log;
      await lab.reload({ conf: subsystem({ timestamp: "off" }) });
      await logged("\ninfo   Applied");
      expect(qdevice.log.slice(before.length)).not.toMatch(/Z info/);

      expect(timeline.stayedQuorateSince(sinceMs), lab.report()).toBe(true);
      expect(qdevice.log).not.toContain("Lost the arbitrator");
      // Which shows that quorum hung on the vote all along.
      await qdevice.stop();
      await lab.waitForPartitions({ inquorate: [[1]] });
    });
  });

  test("starts, detaches and stops as a service", async () => {
    // No vote lapses within the test, so only unregistering can take one away.
    const lab = await Lab.create({ ...OURS, timeoutMs: 100_000 });
    try {
      const { host, corosync, qdevice, timeline } = lab.node(1);
      const systemd = await receiveDatagrams(host, "@notify");
      await receiveSyslog(host);
      const env = { NOTIFY_SOCKET: "@notify" };
      const startUntilReady = async (args: string[] = []) => {
        systemd.messages.length = 0;
        await qdevice.start({ env, args });
        await systemd.next("READY=1");
      };
      const quorumtool = async () => (await host.tryRun(["corosync-quorumtool", "-s"])).stdout;

      // With no device yet, and then with no arbitrator.
      const noDevice = { "quorum.device.model": undefined, "quorum.device.votes": undefined };
      await lab.writeConf({ conf: noDevice });
      await corosync.start();
      await lab.waitFor("corosync", () => timeline.current.members.length > 0);
      await startUntilReady();
      expect(qdevice.log).toContain("no quorum device");
      await lab.reload({ conf: {}, heuristics: probing('/bin/sh -c "env >/run/env"') });
      await lab.waitFor("the device", () => qdevice.log.includes("Attached"));
      expect(await qdevice.stop()).toBe(0);
      expect(qdevice.log).not.toContain("Cannot start");
      await host.run(["rm", "-f", "/run/env"]);
      await startUntilReady(["-S", "master_wins=on"]);
      const inherited = `${await host.readFile("/run/env")}`;
      expect(inherited).toContain("PATH=");
      expect(inherited).not.toContain("NOTIFY_SOCKET");

      await lab.qnetd.start({ args: ["-S", "handover=immediate"] });
      for (const how of ["SIGTERM", "SIGINT", "shutdown"] as const) {
        if (!qdevice.running) await startUntilReady();
        await lab.waitForVote([1]);
        expect(await quorumtool()).toContain(how === "SIGTERM" ? "A,V,MW" : "A,V,NMW");
        if (how === "shutdown") await qdevice.tool(["-H"]);
        else qdevice.signal(how);
        expect(await qdevice.process.exited).toBe(0);
        // At once, or the vote's running out would pass for its withdrawal.
        expect(await quorumtool()).not.toContain("A,V");
        await lab.waitFor("the recount", async () => /Quorate:\s+No/.test(await quorumtool()));
      }

      await host.run(["corosync-cmapctl", "-s", "logging.to_stderr", "str", "no"]);
      for (const flags of [["-f"], []]) {
        systemd.messages.length = 0;
        const command = [...QDEVICE, ...flags, "-S", "net_nss_db_dir=/run/nothing"];
        expect(await host.tryRun(command, { env })).toMatchObject({
          status: 1,
          stderr: expect.stringContaining("/run/nothing"),
        });
        await systemd.next("STOPPING=1");
        expect(systemd.find("READY=1")).toBeUndefined();
      }

      await host.run(QDEVICE);
      const pid = `${await host.readFile("/run/corosync-qdevice/corosync-qdevice.pid")}`;
      // Until it has the vote it still forks for heuristics, and a fork shares its name.
      await lab.waitForVote([1]);
      expect(await host.run(["pgrep", "-x", "corosync-qdevic"])).toBe(pid);
      expect((await host.tryRun(QDEVICE)).stderr).toContain("Another instance is running");
      await host.run(["kill", "-KILL", pid.trim()]);
      await lab.waitFor("its end", async () => {
        return (await host.tryRun(["pgrep", "-x", "corosync-qdevic"])).status === 1;
      });
      await startUntilReady();
      await lab.waitForVote([1]);

      // Overrunning the limit for a stop would give 1.
      corosync.signal("SIGSTOP");
      expect(await qdevice.stop()).toBe(0);
    } finally {
      await lab.close();
    }
  });
});
