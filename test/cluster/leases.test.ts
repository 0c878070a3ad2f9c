import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { describe, expect, test, vi } from "vitest";
import { DEFAULT_PORT } from "../../src/protocol/values.js";
import { faultNamed, runFault, waitForEcho } from "../lab/faults.js";
import { commandOf, type Lab, LAB_NEEDS, type LabOptions, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

// These labs mostly watch that nothing happens.
vi.setConfig({ maxConcurrency: 4 });

const OURS: LabOptions = { arbitrator: "castvote", nodes: ["castvote", "castvote"] };
const STOCK_NODES: LabOptions = { arbitrator: "castvote", nodes: ["stock", "stock"] };
/** Every hold then outlasts the lab's longest wait, so whatever is reached has waited out none. */
const LONG = { timeoutMs: 100_000, syncTimeoutMs: 220_000 };
const YEAR_MS = 365 * 86_400_000;

const labFile = (name: string) => new URL(`../lab/${name}`, import.meta.url);

/** Parts the nodes, so that node 1 is quorate by the arbitrator's vote alone. Returns since when. */
async function splitForNode1(lab: Lab) {
  await lab.split([1], [2]);
  return lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
}

/** Watches for long enough that a vote which is not renewed would run out. */
async function expectSteady(lab: Lab, sinceMs: number, timeouts = 1.5) {
  await sleep(timeouts * lab.timeoutMs);
  expect(lab.node(1).timeline.stayedQuorateSince(sinceMs), lab.report()).toBe(true);
  expect(await lab.node(1).hasVote(), lab.report()).toBe(true);
  expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
}

async function waitForWholeCluster(lab: Lab) {
  await lab.waitForPartitions({ quorate: [1, 2] });
  await lab.waitForVote();
}

/** Node 1 wins a split and stops its qdevice, so node 2 takes over. Then all is mended. */
async function handOverInSplit(lab: Lab) {
  await splitForNode1(lab);
  await lab.node(1).qdevice.stop();
  await lab.waitForPartitions({ quorate: [2], inquorate: [[1]] });
  await lab.heal();
  await lab.waitForPartitions({ quorate: [1, 2] });
  await lab.node(1).qdevice.start();
  await waitForWholeCluster(lab);
}

async function shutDownNode1(lab: Lab, order: readonly ("qdevice" | "corosync")[]) {
  const sinceMs = Date.now();
  for (const service of order) await lab.node(1)[service].stop();
  await lab.waitForPartitions({ quorate: [2] });
  expect(lab.node(2).timeline.stayedQuorateSince(sinceMs), lab.report()).toBe(true);
}

describeWith(LAB_NEEDS)("holds and leases on real corosync", () => {
  describe.concurrent("a first start, a split and a clean shutdown wait out no hold", () => {
    test.each(["ffsplit", "lms"] as const)("castvote nodes, %s", (algorithm) =>
      withLab({ ...OURS, ...LONG, algorithm }, async (lab) => {
        await handOverInSplit(lab);
        await shutDownNode1(lab, ["qdevice", "corosync"]);
        await lab.startNode(1);
        await waitForWholeCluster(lab);
        await shutDownNode1(lab, ["corosync"]);
        expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
      }),
    );

    test("stock nodes under ffsplit over TLS, though one that is killed is waited for", () =>
      withLab({ ...STOCK_NODES, ...LONG }, async (lab) => {
        await handOverInSplit(lab);
        await shutDownNode1(lab, ["qdevice", "corosync"]);
        await lab.startNode(1);
        await waitForWholeCluster(lab);

        await splitForNode1(lab);
        const earlier = lab.qnetd.log.length;
        await lab.node(1).qdevice.stop("SIGKILL");
        await lab.waitFor("the arbitrator to announce the hold", () =>
          /Waiting .* for node 1, which is not connected/.test(lab.qnetd.log.slice(earlier)),
        );
        expect(await lab.node(2).hasVote(), lab.report()).toBe(false);
        expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
      }));
  });

  describe.concurrent("the node that has the vote stays quorate", () => {
    test("alone, while the arbitrator is killed and started again and again", () =>
      withLab({ ...OURS, timeoutMs: 5000 }, async (lab) => {
        await lab.node(2).qdevice.stop();
        await lab.powerOff(2);
        const sinceMs = await lab.waitForPartitions({ quorate: [1] });
        // Each start must fit inside the lease, however busy the other labs keep the machine.
        const command = ["nice", "-n", "-15", ...commandOf("castvote", "qnetd")];
        for (let round = 0; round < 5; round++) {
          await lab.qnetd.stop("SIGKILL");
          await lab.qnetd.start({ command });
          await lab.waitFor("the new arbitrator to confirm the vote", () =>
            lab.qnetd.process.log.includes("The vote goes to node1"),
          );
          await waitForEcho(lab, 1);
        }
        await expectSteady(lab, sinceMs);
      }));

    test("through its own heuristics, which take twice the timeout", () => {
      const slowMs = 5000;
      const options: LabOptions = {
        ...OURS,
        timeoutMs: slowMs / 2,
        syncTimeoutMs: 6 * slowMs,
        heuristics: { mode: "sync", commands: { check: "/bin/sh /run/check" } },
      };
      const prepare = async (lab: Lab) => {
        for (const { host } of lab.nodes) await host.writeFile("/run/check", "true");
      };
      return withLab({ ...options, prepare }, async (lab) => {
        await lab.node(1).host.writeFile("/run/check", `sleep ${slowMs / 1000}`);
        const sinceMs = Date.now();
        expect(await splitForNode1(lab)).toBeGreaterThan(sinceMs + slowMs);
        await expectSteady(lab, sinceMs);
      });
    });

    test("while the wall clocks of both daemons step by years", () => {
      const offsetFile = "/run/clock-offset";
      const env = {
        NODE_OPTIONS: `--import=${labFile("stepped-clock.js").href}`,
        CLOCK_OFFSET_FILE: offsetFile,
      };
      const stepClocks = async (lab: Lab, offsetMs: number) => {
        for (const { host } of [lab.qnetd, ...lab.nodes]) {
          await host.writeFile(`${offsetFile}.new`, `${offsetMs}`);
          await host.run(["mv", `${offsetFile}.new`, offsetFile]);
        }
      };
      return withLab({ ...OURS, env, prepare: (lab) => stepClocks(lab, 0) }, async (lab) => {
        const sinceMs = await splitForNode1(lab);
        await stepClocks(lab, 10 * YEAR_MS);
        await expectSteady(lab, sinceMs);
        await stepClocks(lab, -10 * YEAR_MS);
        await expectSteady(lab, sinceMs);
        const [, polled] = /Last poll call:\s+(\S+)/.exec(await lab.node(1).qdevice.tool(["-sv"]))!;
        expect(Date.parse(polled!)).toBeLessThan(Date.now() - 9 * YEAR_MS);

        // A hold that is running when the clock leaps must not end early.
        await lab.node(1).qdevice.stop("SIGKILL");
        await stepClocks(lab, 10 * YEAR_MS);
        await lab.waitForPartitions({ quorate: [2], inquorate: [[1]] });
        expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
      });
    });

    test("while the timeout shrinks and grows, and the hold follows it", () =>
      withLab({ ...OURS, timeoutMs: 4000 }, async (lab) => {
        const sinceMs = await splitForNode1(lab);
        for (const timeoutMs of [2000, 6000]) {
          await lab.reload({ timeoutMs }, 1);
          await lab.reload({ timeoutMs }, 2);
          await expectSteady(lab, sinceMs, 1.2);
        }
        const outcome = await runFault(lab, faultNamed("killed"));
        expect(outcome.bothQuorateMs, lab.report()).toBe(0);
        expect(outcome.takeoverMs).toBeGreaterThan(5000);
      }));

    // A stock node, because it bears with a silent arbitrator for longer than that bears with it.
    test("when a stalled arbitrator wakes with the node's echo unread and overdue", () => {
      const heartbeatMs = 4000;
      const arbitratorArgs = ["-S", "dpd_interval_coefficient=1.4"];
      const options = { ...STOCK_NODES, timeoutMs: heartbeatMs / 0.8, arbitratorArgs };
      return withLab(options, async (lab) => {
        const sinceMs = await splitForNode1(lab);
        await waitForEcho(lab, 1);
        lab.qnetd.signal("SIGSTOP");
        await sleep(1.5 * heartbeatMs);
        lab.qnetd.signal("SIGCONT");
        await expectSteady(lab, sinceMs, 1);
        expect(lab.qnetd.log.match(/node 1 connected from/g), lab.report()).toHaveLength(1);
      });
    });
  });

  test.concurrent("with a stock arbitrator, the vote ends with the connection", () =>
    withLab({ ...OURS, ...LONG, arbitrator: "stock" }, async (lab) => {
      await splitForNode1(lab);
      await lab.qnetd.stop("SIGKILL");
      await lab.waitForPartitions({ inquorate: [[1], [2]] });
      expect(lab.node(1).qdevice.log).toContain("never two quorate halves does not hold");
    }),
  );

  // The next two leases leave about a second to spare, so no other lab runs beside them.
  test("the node that has the vote stays quorate at a timeout of 1.5 s", () =>
    withLab({ ...OURS, timeoutMs: 1500 }, async (lab) => {
      const sinceMs = Date.now();
      await splitForNode1(lab);
      await expectSteady(lab, sinceMs, 6);
    }));

  test("the node that has the vote stays quorate behind a link that takes 300 ms each way", () => {
    const relayPort = DEFAULT_PORT + 1;
    const prepare = async (lab: Lab) => {
      const script = fileURLToPath(labFile("slow-relay.js"));
      const args = [relayPort, DEFAULT_PORT, 300].map(String);
      const relay = await lab.qnetd.host.spawn([process.execPath, script, ...args]);
      await lab.waitFor("the relay", () => relay.log.includes("listening"));
      relay.favour();
    };
    const conf = { "quorum.device.net.port": relayPort };
    return withLab({ ...OURS, conf, prepare }, async (lab) => {
      expect(lab.qnetd.log).toMatch(/node 1 connected from \S*127\.0\.0\.1/);
      const sinceMs = Date.now();
      await splitForNode1(lab);
      await expectSteady(lab, sinceMs, 4);
    });
  });
});
