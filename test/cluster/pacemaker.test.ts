import { expect, test } from "vitest";
import { describeWith } from "../support/needs.js";
import { fencedCluster, overlapMs, PACEMAKER_NEEDS } from "./tools/fenced.js";
import { SLOW } from "./tools/installed.js";

describeWith(PACEMAKER_NEEDS)("Pacemaker with fencing", () => {
  test("fences the loser of a split, and then a winner that loses power", SLOW, async () => {
    const cluster = await fencedCluster({ timeoutMs: 5000, tokenMs: 3000 });
    const { lab, waitForStatus } = cluster;

    await lab.split([1], [2]);
    await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
    const againstLoser = await cluster.waitForRequest(1);
    // The switch waits until the loser has acted on the split, so that it has its chance to shoot.
    await cluster.waitForRestraint(2);
    await lab.waitFor("node 2 to begin stopping the service", () => cluster.isStopping(2));
    const loserOffMs = await againstLoser.obey();
    expect((await cluster.waitForRun(2)).fromMs).toBeGreaterThan(loserOffMs);
    await waitForStatus(1, /partition with quorum[^]*service\s.*Started node1/);

    // Back in a network that is still split, it must neither shoot nor start the service.
    await cluster.powerOn(2);
    await cluster.waitForRestraint(2);
    await waitForStatus(2, /DC: node2 .*WITHOUT quorum[^]*node1: UNCLEAN[^]*service\s.*Stopped/);
    expect(cluster.fencings()).toEqual(["node1 fences node2"]);

    const lossMs = Date.now();
    await lab.powerOff(1);
    await lab.waitForPartitions({ quorate: [2] });
    const againstWinner = await cluster.waitForRequest(2);
    expect(againstWinner.atMs).toBeGreaterThan(lossMs);
    const winnerOffMs = await againstWinner.obey();
    expect((await cluster.waitForRun(3)).fromMs).toBeGreaterThan(winnerOffMs);
    await waitForStatus(2, /partition with quorum[^]*service\s.*Started node2/);

    expect(cluster.fencings()).toEqual(["node1 fences node2", "node2 fences node1"]);
    expect(cluster.runs().map(({ node }) => node)).toEqual(["node2", "node1", "node2"]);
    expect(overlapMs(cluster.runs())).toBe(0);
    expect(lab.doubleQuorumMs()).toBe(0);
  });
});
