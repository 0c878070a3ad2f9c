/** The second rule: each of these ends as it does when every daemon is stock's. */
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { waitForEcho } from "../lab/faults.js";
import { type Lab, LAB_NEEDS, type LabOptions, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

// These labs mostly watch that nothing happens.
vi.setConfig({ maxConcurrency: 4 });

const TWO: LabOptions = { arbitrator: "castvote", nodes: ["castvote", "castvote"] };
const THREE: LabOptions = { ...TWO, nodes: [...TWO.nodes, "castvote"] };
/** Every hold then outlasts the lab's longest wait, so whatever is reached has waited out none. */
const LONG = { timeoutMs: 80_000 };

async function shutDown(lab: Lab, number: number) {
  await lab.node(number).qdevice.stop();
  await lab.node(number).corosync.stop();
}

/** Leaves node 1 quorate by the arbitrator's vote alone. Returns since when. */
async function leaveNode1Alone(lab: Lab) {
  await shutDown(lab, 2);
  return lab.waitForPartitions({ quorate: [1] });
}

function expectNeverInquorate(lab: Lab, numbers: readonly number[], sinceMs: number) {
  const stayed = numbers.filter((number) => lab.node(number).timeline.stayedQuorateSince(sinceMs));
  expect(stayed, lab.report()).toEqual(numbers);
  expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
}

/** Asks corosync again and again, for long enough that a vote which is not renewed runs out. */
async function expectVoteToLast(lab: Lab, numbers: readonly number[]) {
  const endMs = performance.now() + 2 * lab.timeoutMs;
  while (performance.now() < endMs) {
    for (const number of numbers) {
      expect(await lab.node(number).hasVote(), `node ${number}\n${lab.report()}`).toBe(true);
    }
    await sleep(200);
  }
}

describeWith(LAB_NEEDS)("quorum that stock keeps", () => {
  describe.concurrent("a lone survivor", () => {
    test("whose path is out for longer than TCP's retries reach finds it again in time", () =>
      withLab({ ...TWO, timeoutMs: 15_000 }, async (lab) => {
        const sinceMs = await leaveNode1Alone(lab);
        await waitForEcho(lab, 1);
        await sleep(200);
        // The next echo is lost for 7 s, and TCP tries again at 6.2 s and then only at 12.6 s.
        await lab.blip([1], lab.timeoutMs / 5 + 7000);
        await sleep(lab.timeoutMs / 2);
        expectNeverInquorate(lab, [1], sinceMs);
      }));

    test.each([0, 1])("whose corosync stalls during an echo, with wait_for_all: %i", (waits) => {
      const conf = { "quorum.wait_for_all": waits };
      return withLab({ ...TWO, timeoutMs: 10_000, tokenMs: 3000, conf }, async (lab) => {
        const { corosync } = lab.node(1);
        const sinceMs = await leaveNode1Alone(lab);
        await waitForEcho(lab, 1);
        await sleep(200);
        // Its kernel still acknowledges the next echo, whose reply then meets a stalled corosync.
        lab.qnetd.signal("SIGSTOP");
        await waitForEcho(lab, 1);
        corosync.signal("SIGSTOP");
        lab.qnetd.signal("SIGCONT");
        await sleep(1200);
        corosync.signal("SIGCONT");
        await sleep(lab.timeoutMs / 2);
        expectNeverInquorate(lab, [1], sinceMs);
        expect(await lab.node(1).hasVote(), lab.report()).toBe(true);
      });
    });

    test("whose daemon is restarted soon after the arbitrator waits out no hold", () =>
      withLab({ ...TWO, ...LONG }, async (lab) => {
        await leaveNode1Alone(lab);
        await lab.qnetd.restart();
        await lab.waitFor("the new arbitrator to grant the vote", async () => {
          const listing = await lab.qnetd.tool(["-l"], "stock").catch(() => "");
          return /Vote:.*\bACK/.test(listing);
        });
        await lab.waitForVote([1]);
        await lab.node(1).qdevice.stop();
        await lab.waitForPartitions({ inquorate: [[1]] });
        await lab.node(1).qdevice.start();
        await lab.waitForPartitions({ quorate: [1] });
      }));
  });

  describe.concurrent("one node of three", () => {
    test("is removed by a reload while it runs, and the others keep the vote", () =>
      withLab(THREE, async (lab) => {
        const sinceMs = Date.now();
        await lab.reload({ listed: [1, 2] });
        await lab.waitForPartitions({ quorate: [1, 2] });
        await lab.waitForVote([1, 2]);
        await expectVoteToLast(lab, [1, 2]);
        await shutDown(lab, 2);
        await lab.waitForPartitions({ quorate: [1] });
        await expectVoteToLast(lab, [1]);
        expectNeverInquorate(lab, [1], sinceMs);
        const connections = lab.qnetd.log.match(/node 3 connected from/g) ?? [];
        expect(connections.length, lab.report()).toBeOneOf([1, 2]);
      }));

    test("is removed under lms while out of reach, and its old list stops no decision", () =>
      withLab({ ...THREE, algorithm: "lms" }, async (lab) => {
        const sinceMs = Date.now();
        await lab.split([1, 2], [3]);
        await lab.waitForPartitions({ quorate: [1, 2], inquorate: [[3]] });
        await lab.reload({ listed: [1, 2] });
        await expectVoteToLast(lab, [1, 2]);
        await shutDown(lab, 2);
        await lab.waitForPartitions({ quorate: [1], inquorate: [[3]] });
        await expectVoteToLast(lab, [1]);
        expectNeverInquorate(lab, [1], sinceMs);
      }));

    test("is a stock lms node that shuts down cleanly, and the others wait out no hold", () => {
      const nodes = ["stock", "stock", "stock"] as const;
      return withLab({ ...THREE, ...LONG, nodes, algorithm: "lms" }, async (lab) => {
        const sinceMs = Date.now();
        await shutDown(lab, 3);
        await lab.waitForPartitions({ quorate: [1, 2] });
        await lab.waitForVote([1, 2]);
        expectNeverInquorate(lab, [1, 2], sinceMs);
      });
    });
  });
});
