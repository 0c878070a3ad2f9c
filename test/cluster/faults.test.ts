import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { faultNamed, FAULTS, runFault } from "../lab/faults.js";
import { LAB_NEEDS, type LabOptions, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

// These labs mostly wait for holds to run out.
vi.setConfig({ maxConcurrency: 5 });

const STOCK_NODES = ["stock", "stock"] as const;
const OUR_NODES = ["castvote", "castvote"] as const;

/**
 * An unplugged node forms its own ring up to 2.2 s after the fault. If its lease ends first, it is
 * paused with its old answer for one rest of the token, which can reach past the hold.
 */
const TIMEOUT_MS_BY_FAULT: Record<string, number> = { unplugged: 4000 };

const SAFE: (LabOptions & { name: string })[] = [
  { name: "castvote, ffsplit", arbitrator: "castvote", nodes: OUR_NODES },
  { name: "castvote, lms", arbitrator: "castvote", nodes: OUR_NODES, algorithm: "lms" },
  { name: "castvote with stock nodes, ffsplit", arbitrator: "castvote", nodes: STOCK_NODES },
];

const UNSAFE: (LabOptions & { name: string })[] = [
  { name: "stock", arbitrator: "stock", nodes: STOCK_NODES },
  {
    name: "castvote with handover=immediate",
    arbitrator: "castvote",
    arbitratorArgs: ["-S", "handover=immediate"],
    nodes: OUR_NODES,
  },
];

describeWith(LAB_NEEDS)("faults on real corosync", () => {
  describe.concurrent.each(SAFE)("$name", (setup) => {
    test.each(FAULTS)("$name: node 2 takes over, and both are never quorate", (fault) =>
      withLab({ ...setup, timeoutMs: TIMEOUT_MS_BY_FAULT[fault.name] }, async (lab) => {
        const outcome = await runFault(lab, fault);
        expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
        // As under stock, an unplugged stock node is paused with its old answer for a while.
        if (setup.nodes !== STOCK_NODES || fault.name !== "unplugged")
          expect(outcome.bothQuorateOrPausedMs, lab.report()).toBe(0);
        if (!fault.afterSplit) expect(outcome.survivorStayedQuorate, lab.report()).toBe(true);
      }),
    );
  });

  test.concurrent("a spare vote moves before its lease is over, once its holder has given up", () =>
    withLab({ arbitrator: "castvote", nodes: OUR_NODES, timeoutMs: 15_000 }, async (lab) => {
      // Until then the vote counts as gained lately.
      await sleep(lab.timeoutMs);
      const outcome = await runFault(lab, faultNamed("unplugged"));
      expect(outcome.bothQuorateOrPausedMs, lab.report()).toBe(0);
      expect(outcome.survivorStayedQuorate, lab.report()).toBe(true);
      expect(outcome.takeoverMs, lab.report()).toBeLessThan(lab.timeoutMs);
    }),
  );

  test.concurrent("without short holds, an unplugged stock node has given up first too", () => {
    const arbitratorArgs = ["-S", "short_holds=off"];
    const timeoutMs = TIMEOUT_MS_BY_FAULT.unplugged;
    return withLab(
      { arbitrator: "castvote", arbitratorArgs, nodes: STOCK_NODES, timeoutMs },
      async (lab) => {
        const outcome = await runFault(lab, faultNamed("unplugged"));
        expect(outcome.bothQuorateOrPausedMs, lab.report()).toBe(0);
      },
    );
  });

  test.concurrent(
    "a vote that corosync brings back on a stock node does not last until its next poll",
    () =>
      withLab(
        { arbitrator: "castvote", nodes: STOCK_NODES, timeoutMs: 8000, tokenMs: 5000 },
        async (lab) => {
          // Both gain the vote anew, on a ring that corosync does not yet know to be broken.
          await lab.split([1], [2]);
          await lab.qnetd.restart();
          const { timeline } = lab.node(2);
          const alone = () =>
            timeline.states.filter(
              ({ phase, members, atMs }) =>
                phase === "complete" && members.length === 1 && atMs > splitMs,
            );
          const splitMs = Date.now();
          await lab.waitFor("the vote to come back and go", () => {
            return alone().some(({ quorate }) => quorate) && !timeline.current.quorate;
          });
          const backMs = alone().find(({ quorate }) => quorate).atMs;
          expect(timeline.current.atMs - backMs, lab.report()).toBeLessThan(lab.timeoutMs / 4);
        },
      ),
  );

  test.concurrent.each(UNSAFE)("$name: the same check finds both halves quorate", (setup) =>
    withLab({ ...setup, timeoutMs: 5000 }, async (lab) => {
      const outcome = await runFault(lab, faultNamed("killed"));
      expect(outcome.bothQuorateMs, lab.report()).toBeGreaterThan(0);
    }),
  );
});
