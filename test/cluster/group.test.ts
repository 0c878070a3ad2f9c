import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test, vi } from "vitest";
import { GROUP_LAB_NEEDS, GroupLab } from "../lab/group/lab.js";
import {
  checkQuorumSince,
  CUT,
  FREEZE,
  gatherConnections,
  gatherRoles,
  leaveSurvivors,
  liveThrough,
  OLD_VOTE_MS_MAX,
  POWER_LOSS,
  RESTART,
  SURVIVORS,
  UPGRADE,
} from "../lab/group/survivors.js";
import { addressOf } from "../lab/index.js";
import { buildRelease, RELEASE_COMMIT } from "../lab/release.js";
import { describeWith } from "../support/needs.js";
import * as halves from "./tools/group-halves.js";

// At default timeouts these labs mostly wait, so all run at once and each plays several faults.
vi.setConfig({ maxConcurrency: 6, testTimeout: 420_000 });

describeWith({ ...GROUP_LAB_NEEDS, commit: RELEASE_COMMIT })("a group of three", () => {
  beforeAll(buildRelease, 300_000);

  test.concurrent(
    "lone survivors keep quorum through each fault of the host with the owner and etcd's leader",
    () =>
      GroupLab.run(SURVIVORS, async (lab) => {
        const aloneMs = await leaveSurvivors(lab);
        const spared = new Set(lab.members);
        for (const fault of [POWER_LOSS, CUT, FREEZE, RESTART]) {
          const owner = await lab.waitForOwner();
          const [member = owner] = spared.has(owner) ? [] : spared;
          spared.delete(member);
          await gatherRoles(lab, member);
          const { takeoverMs, backMs } = await liveThrough(lab, fault, member);
          expect(takeoverMs).toBeDefined();
          expect(backMs.size).toBe(SURVIVORS.length);
        }
        checkQuorumSince(lab, aloneMs);
      }),
  );

  test.concurrent(
    "lone survivors keep quorum through faults of the standby that carries them, and a rolling restart",
    () =>
      GroupLab.run(SURVIVORS, async (lab) => {
        const aloneMs = await leaveSurvivors(lab);
        const owner = await lab.waitForOwner();
        const term = (await owner.group())?.term;
        for (const [index, fault] of [POWER_LOSS, FREEZE].entries()) {
          const standby = lab.others(owner)[index]!;
          await gatherConnections(lab, standby, owner);
          const { backMs } = await liveThrough(lab, fault, standby);
          expect(backMs.size).toBe(SURVIVORS.length);
        }
        expect((await owner.group())?.term).toBe(term);

        for (const member of [owner, ...lab.others(owner)])
          await liveThrough(lab, UPGRADE, member, 0);
        await sleep(OLD_VOTE_MS_MAX);
        checkQuorumSince(lab, aloneMs);
      }),
  );

  test.concurrent(
    "stock and released nodes work through a standby, which passes on their addresses, and through a takeover",
    () => {
      const clusters = (["stock", "released"] as const).map((flavour) => ({
        flavour,
        way: "apart" as const,
      }));
      return GroupLab.run(clusters, async (lab) => {
        const [standby, owner] = lab.members;
        await lab.makeOwner(owner);
        for (const { first } of lab.pairs) {
          // A carrier is found only if the owner has the node's own address and port.
          const carrier = await lab.waitFor("a carrier", () => lab.carrierOf(first, owner));
          expect(carrier.address).toBe(standby.address);
          expect(await owner.qnetd.tool(["-l"], "stock")).toContain(`${addressOf(first.number)}:`);
        }
        const wholeMs = Date.now();
        await POWER_LOSS.strike(lab, owner);
        const successor = await lab.waitForOwner(lab.others(owner));
        await lab.waitFor("the successor to grant every node the vote", async () => {
          const entries = [...(await lab.listing(successor)).values()];
          return entries.filter(({ vote }) => vote === "ack").length === lab.nodes.length;
        });
        await Promise.all(lab.pairs.map((pair) => pair.split()));
        await lab.waitFor("the first nodes to win", () =>
          lab.pairs.every((pair) => pair.isWonBy(pair.first)),
        );
        checkQuorumSince(lab, wholeMs);
        for (const pair of lab.pairs) expect(pair.doubleQuorumMs()).toBe(0);
      });
    },
  );

  test.concurrent(
    "one half at most is quorate when the owner is out of reach, wakes up or is split off; two without the group",
    () =>
      halves.playOnSplitClusters(
        [halves.ownerOutOfReach, halves.wakingOwner, halves.linedUpSplit],
        halves.expectTwoHalvesWithoutGroup,
      ),
  );

  test.concurrent(
    "one half at most is quorate when etcd loses its majority, is slow or is wiped",
    () => halves.playOnSplitClusters([halves.lostMajority, halves.slowDisks, halves.wipedEtcd]),
  );

  test.concurrent("one half at most is quorate when etcd is restored from a backup", () =>
    halves.playOnSplitClusters([halves.oldBackup, halves.backupOfFrozenOwner]),
  );
});
