import { expect, test } from "vitest";
import { type Daemon, type Flavour, type Lab, LAB_NEEDS, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const TIMEOUT_MS = 300_000;

/** Corosync shows an old vote for a while, so the arbitrator must list both nodes as well. */
async function swap(lab: Lab, daemon: Daemon, flavour: Flavour) {
  await daemon.restart({ flavour });
  await lab.waitFor("both nodes to be granted the vote", async () => {
    const listing = await lab.qnetd.tool(["-l"], "stock").catch(() => "");
    return listing.match(/Vote:.*\bACK/g)?.length === 2;
  });
  await lab.waitForVote();
}

describeWith(LAB_NEEDS)("a live two-node cluster on stock's stores", () => {
  test("goes to castvote and back, one host at a time", { timeout: TIMEOUT_MS }, () =>
    withLab(
      { arbitrator: "stock", nodes: ["stock", "stock"], tieBreaker: "lowest" },
      async (lab) => {
        const [first, second] = [lab.node(1), lab.node(2)];
        const stores = () =>
          Promise.all(
            [lab.qnetd, first, second].map(({ host }) =>
              host.run(["sh", "-c", "find /etc/corosync -type f | sort | xargs sha256sum"]),
            ),
          );
        const before = await stores();
        const startMs = Date.now();
        let wholeSinceMs = startMs;
        const stages: [Daemon, Flavour, "split"?][] = [
          [lab.qnetd, "castvote", "split"],
          [first.qdevice, "castvote", "split"],
          [second.qdevice, "castvote"],
          [lab.qnetd, "stock", "split"],
          [first.qdevice, "stock", "split"],
          [second.qdevice, "stock"],
        ];
        for (const [daemon, flavour, split] of stages) {
          await swap(lab, daemon, flavour);
          expect(second.timeline.stayedQuorateSince(wholeSinceMs), lab.report()).toBe(true);
          if (!split) continue;
          await lab.split([1], [2]);
          await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
          await lab.heal();
          wholeSinceMs = await lab.waitForPartitions({ quorate: [1, 2] });
          await lab.waitForVote();
        }
        expect(first.timeline.stayedQuorateSince(startMs), lab.report()).toBe(true);
        expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
        expect(await stores()).toEqual(before);
      },
    ),
  );
});
