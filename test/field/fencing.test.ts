import { expect, test } from "vitest";
import { fencedCluster, overlapMs, PACEMAKER_NEEDS } from "../cluster/tools/fenced.js";
import { describeWith } from "../support/needs.js";

/** Corosync's and the quorum device's own defaults. */
const DEFAULTS = { tokenMs: 3000, timeoutMs: 10_000 };
const QUICK = { tokenMs: 3000, timeoutMs: 5000 };

describeWith(PACEMAKER_NEEDS)("an outage under Pacemaker", () => {
  test("fences the right node in each fault, and never runs the service twice", async () => {
    const cluster = await fencedCluster(DEFAULTS);
    const { lab, waitForStatus } = cluster;
    const expected = { fencings: [] as string[], runs: ["node2"] };

    /** After `fault`, the other node must fence `victim`, which then returns to a mended network. */
    const survive = async (name: string, victim: number, fault: () => Promise<unknown>) => {
      const survivor = 3 - victim;
      const moves = expected.runs.at(-1) === `node${victim}`;
      const faultMs = Date.now();
      const after = (atMs: number) => `${((atMs - faultMs) / 1000).toFixed(1)} s`;
      await fault();
      const quorateMs = await lab.waitForPartitions({ quorate: [survivor] });
      const request = await cluster.waitForRequest(
        expected.fencings.push(`node${survivor} fences node${victim}`),
      );
      const events = [`quorate after ${after(quorateMs)}`, `fencing after ${after(request.atMs)}`];
      // The switch waits until a live victim has had its chance to shoot.
      if (lab.node(victim).corosync.running) await cluster.waitForRestraint(victim);
      const offMs = await request.obey();
      events.push(`power off after ${after(offMs)}`);
      if (moves) {
        const { fromMs } = await cluster.waitForRun(expected.runs.push(`node${survivor}`));
        expect(fromMs).toBeGreaterThan(offMs);
        events.push(`service back after ${after(fromMs)}`);
      }
      await waitForStatus(survivor, new RegExp(`OFFLINE: . node${victim}[^]*service.*Started`));
      console.log(`${name}: ${events.join(", ")}.`);

      await Promise.all([lab.heal(), lab.restore(victim)]);
      await cluster.powerOn(victim);
      await lab.waitForVote();
      const settled = new RegExp(`Online: . node1 node2[^]*service.*Started node${survivor}`);
      for (const number of [1, 2]) await waitForStatus(number, settled);

      expect(cluster.fencings()).toEqual(expected.fencings);
      expect(cluster.runs().map(({ node }) => node)).toEqual(expected.runs);
      expect(await cluster.isStopping(survivor)).toBe(false);
      expect(lab.node(survivor).timeline.stayedQuorateSince(faultMs), lab.report()).toBe(true);
    };

    await survive("A split, with the service on the loser", 2, () => lab.split([1], [2]));
    await survive("A split, with the service on the winner", 2, () => lab.split([1], [2]));
    await survive("The active node loses power", 1, () => lab.powerOff(1));
    await survive("The idle node loses power", 1, () => lab.powerOff(1));
    await survive("The node that wins ties reaches only the power switch", 1, () =>
      Promise.all([lab.split([1], [2]), lab.cut(1)]),
    );

    expect(overlapMs(cluster.runs())).toBe(0);
    expect(lab.doubleQuorumMs()).toBe(0);
  });

  // These two show that the checks above can fail.
  test("runs the service twice if the power switch lies", async () => {
    const cluster = await fencedCluster(QUICK);
    await cluster.lab.split([1], [2]);
    (await cluster.waitForRequest(1)).lie();
    await cluster.waitForRun(2);
    await expect.poll(() => overlapMs(cluster.runs()), { timeout: 10_000 }).toBeGreaterThan(1000);
  });

  test("has both nodes shoot if Pacemaker ignores quorum", async () => {
    const cluster = await fencedCluster(QUICK, "ignore");
    await cluster.lab.split([1], [2]);
    await cluster.waitForRequest(2);
    expect(cluster.fencings().sort()).toEqual(["node1 fences node2", "node2 fences node1"]);
  });
});
