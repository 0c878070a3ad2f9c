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
vi.setConfig({ maxConcurrency: 5, testTimeout: 420_000 });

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
    "stock and released nodes work through a standby and a takeover, and etcd is restored",
    () =>
      GroupLab.run(halves.apart("castvote", "stock", "released"), async (lab) => {
        // The last of the name's addresses, since a stock node is slow to get past a dead one.
        const [standby, , owner] = lab.members;
        await lab.makeOwner(owner);
        for (const { first } of lab.pairs) {
          // A carrier is found only if the owner has the node's own address and port.
          const carrier = await lab.waitFor("a carrier", () => lab.carrierOf(first, owner));
          expect(carrier.address).toBe(standby.address);
          expect(await owner.qnetd.tool(["-l"], "stock")).toContain(`${addressOf(first.number)}:`);
        }
        const wholeMs = Date.now();
        lab.note("The owner loses power.");
        await POWER_LOSS.strike(lab, owner);
        const successor = await lab.waitForOwner(lab.others(owner));
        await lab.waitFor("the successor to grant every node the vote", async () => {
          const entries = [...(await lab.listing(successor)).values()];
          return entries.filter(({ vote }) => vote === "ack").length === lab.nodes.length;
        });
        lab.note("Every node has the vote again.");
        await POWER_LOSS.repair(lab, owner);
        checkQuorumSince(lab, wholeMs);

        await halves.play(lab, halves.oldBackup, halves.backupOfFrozenOwner);
        await halves.expectRecovery(lab);
      }),
  );

  test.concurrent(
    "never two quorate halves when the owner is out of reach, wakes or is split off",
    () =>
      GroupLab.run(halves.apart("castvote", "stock"), async (lab) => {
        await halves.play(lab, halves.ownerOutOfReach, halves.wakingOwner, halves.linedUpSplit);
        await halves.expectTwoHalvesWithoutGroup(lab);
      }),
  );

  test.concurrent(
    "never two quorate halves when etcd loses its majority, is slow or is wiped",
    () =>
      GroupLab.run(halves.apart("castvote", "stock"), async (lab) => {
        await halves.play(lab, halves.lostMajority, halves.slowDisks, halves.wipedEtcd);
        await halves.expectRecovery(lab);
      }),
  );
});
