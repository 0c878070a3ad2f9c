import { expect, test } from "vitest";
import { CAUSES } from "../../src/qdevice/corosync/native-errors.js";
import { Lab, LAB_NEEDS, type LabOptions, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const OURS: LabOptions = { arbitrator: "castvote", nodes: ["castvote", "castvote"] };

const count = (text: string, part: string) => text.split(part).length - 1;

describeWith(LAB_NEEDS)("qdevice on real corosync", () => {
  test.concurrent("votes again by itself, and logs each cause once", () =>
    withLab({ ...OURS, ring: 1 }, async (lab) => {
      const { corosync, qdevice } = lab.node(1);
      for (const [before, signal] of (["SIGTERM", "SIGKILL"] as const).entries()) {
        await corosync.stop(signal);
        await lab.waitFor("the daemon to say that corosync is gone", () => {
          return count(qdevice.log, CAUSES.notRunning) === before + 1;
        });
        await lab.waitForPartitions({ quorate: [2] });
        await corosync.start();
        await lab.waitForPartitions({ quorate: [1, 2] });
        await lab.waitForVote();
      }
      expect(count(qdevice.log, "Attached to corosync")).toBe(3);

      await lab.qnetd.stop();
      await lab.waitFor("the vote to go", async () => !(await lab.node(1).hasVote()));
      await lab.qnetd.start({ args: ["-S", "heartbeat_interval_min=5000"] });
      await lab.waitFor("the cause", () => qdevice.log.includes("error 13"));
      await lab.qnetd.restart({ args: [] });
      await lab.waitForVote();
      const causes = qdevice.log.match(/Cannot join .*/g) ?? [];
      expect(causes.join("\n")).toContain("nothing listens on that port");
      expect(causes.filter((cause, index) => cause === causes[index - 1])).toEqual([]);
      expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
    }),
  );

  test.concurrent("2nodelms, beside a stock node, with derived ids", () =>
    withLab(
      { ...OURS, nodes: ["castvote", "stock"], algorithm: "2nodelms", nodeIds: "derived" },
      async (lab) => {
        expect(await lab.qnetd.tool(["-l"], "stock")).toContain(`Node ID ${lab.node(1).id}:`);
        await lab.split([1], [2]);
        await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
        await lab.heal();
        await lab.waitForPartitions({ quorate: [1, 2] });
        await lab.waitForVote();
        await lab.powerOff(1);
        await lab.waitForPartitions({ quorate: [2] });
        expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
      },
    ),
  );

  test.concurrent("runs heuristics when the mode says, and a hanging one costs no vote", () => {
    const probe = '/bin/sh -c "echo >>/run/runs; test ! -e /run/hang || /bin/sleep 600"';
    const heuristics = (mode: "on" | "sync" | "off") => ({ mode, commands: { probe } });
    const conf = {
      "quorum.device.heuristics.interval": 1000,
      "quorum.device.heuristics.timeout": 5000,
    };
    // A stall as long as the token would form a new ring, and add a run to the count.
    return withLab(
      { ...OURS, tokenMs: 2000, heuristics: heuristics("sync"), conf },
      async (lab) => {
        const { host, qdevice, timeline } = lab.node(1);
        const runs = async () => (await host.readFile("/run/runs")).length;
        const listed = (text: string, nodes = 1) =>
          lab.waitFor(text, async () => {
            return count(await lab.qnetd.tool(["-lv"], "stock"), text) === nodes;
          });
        const splitAndMerge = async () => {
          await lab.split([1], [2]);
          await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
          await lab.heal();
          await lab.waitForPartitions({ quorate: [1, 2] });
          await lab.waitForVote();
        };
        // One run at the start and one on connecting, then one for each membership.
        expect(await runs()).toBe(2);
        await splitAndMerge();
        expect(await runs()).toBe(4);

        await lab.reload({ heuristics: heuristics("on") });
        await lab.waitFor("regular runs", async () => (await runs()) >= 6);
        const sinceMs = Date.now();
        await host.writeFile("/run/hang", "");
        await listed("regular: Fail");
        await host.run(["rm", "/run/hang"]);
        await listed("regular: Pass");
        expect(qdevice.log).not.toContain("Lost the arbitrator");
        expect(timeline.stayedQuorateSince(sinceMs)).toBe(true);
        // Any run is a zombie for a moment, between its end and the daemon's next turn.
        await lab.waitFor("no process to be left over", async () => {
          return !/sleep|^Z/m.test(await host.run(["ps", "-eo", "stat,comm"]));
        });

        await lab.reload({ heuristics: heuristics("off") });
        await listed("Heuristics:\t\tUndefined", 2);
        const runsWhenOff = await runs();
        await splitAndMerge();
        expect(await runs()).toBe(runsWhenOff);
      },
    );
  });

  test.concurrent("exits over a bad configuration, and names the cause", async () => {
    const lab = await Lab.create(OURS);
    try {
      const { corosync, qdevice, host, timeline } = lab.node(1);
      await corosync.start();
      await lab.waitFor("corosync", () => timeline.current.members.length > 0);
      const set = (key: string, value: string) =>
        host.run(["corosync-cmapctl", "-s", `quorum.device.net.${key}`, "str", value]);
      const expectExit = async (cause: string, args: string[] = []) => {
        await qdevice.start({ args });
        expect(await qdevice.process.exited).toBe(1);
        await lab.waitFor(cause, () => qdevice.process.log.includes(cause));
      };
      await expectExit("/run/nothing", ["-S", "net_nss_db_dir=/run/nothing"]);
      for (const [key, bad, good] of [
        ["algorithm", "ffspilt", "ffsplit"],
        ["algorithm", "test", "ffsplit"],
        ["port", "70000", "5403"],
        ["tie_breaker", "first", "lowest"],
      ]) {
        await set(key, bad);
        await expectExit(`quorum.device.net.${key}`);
        await set(key, good);
      }
    } finally {
      await lab.close();
    }
  });
});

describeWith(LAB_NEEDS)("qnetd on a host of its own", () => {
  test("listens and names its address as stock does", async () => {
    const lab = await Lab.create({ arbitrator: "stock", nodes: [] });
    try {
      for (const flags of ["-s off", "-4 -s off", "-6 -s off", "-4 -l localhost -s off"]) {
        const seen: string[] = [];
        for (const flavour of ["stock", "castvote"] as const) {
          await lab.qnetd.start({ flavour, args: flags.split(" ") });
          await lab.waitForArbitrator();
          const status = () => lab.qnetd.tool(["-s"], "stock").catch(() => "");
          await lab.waitFor("its local socket", async () => (await status()) !== "");
          const sockets = await lab.qnetd.host.run(["ss", "-Hltn"]);
          seen.push(`${sockets.split(/\s+/)[3]}\n${await status()}`);
          await lab.qnetd.stop();
        }
        expect.soft(seen[1], flags).toBe(seen[0]);
      }
    } finally {
      await lab.close();
    }
  });
});
