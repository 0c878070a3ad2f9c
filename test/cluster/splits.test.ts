import { describe, expect, test } from "vitest";
import {
  type ClusterSettings,
  type Flavour,
  type Lab,
  LAB_NEEDS,
  type LabOptions,
  withLab,
} from "../lab/index.js";
import { describeWith } from "../support/needs.js";

/** `odd` and `even` are the flavours of the nodes with such numbers. */
const PAIRINGS: { pairing: string; arbitrator: Flavour; odd: Flavour; even: Flavour }[] = [
  { pairing: "castvote throughout", arbitrator: "castvote", odd: "castvote", even: "castvote" },
  { pairing: "castvote with stock nodes", arbitrator: "castvote", odd: "stock", even: "stock" },
  { pairing: "stock with castvote nodes", arbitrator: "stock", odd: "castvote", even: "castvote" },
  { pairing: "castvote with mixed nodes", arbitrator: "castvote", odd: "castvote", even: "stock" },
];

interface Split {
  story: string;
  settings: ClusterSettings;
  winner: number[];
  loser: number[];
  /** The node whose heuristic fails. */
  sick?: number;
}

const SICK_FILE = "/run/sick";
const heuristics = { mode: "sync", commands: { well: `/usr/bin/test ! -e ${SICK_FILE}` } } as const;

// No winner has quorum by its own votes, so each one proves that the arbitrator's vote counted.
const SPLITS: Split[] = [
  {
    story: "ffsplit, 2 nodes: the lowest of the ids derived from addresses wins",
    settings: { algorithm: "ffsplit", nodeIds: "derived" },
    winner: [1],
    loser: [2],
  },
  {
    story: "ffsplit, 2 nodes: heuristics outrank the tie-breaker",
    settings: { algorithm: "ffsplit", heuristics },
    sick: 1,
    winner: [2],
    loser: [1],
  },
  {
    story: "ffsplit, 4 nodes: the half with the named node wins",
    settings: { algorithm: "ffsplit", nodeIds: [10, 20, 30, 40], tieBreaker: 30 },
    winner: [2, 3],
    loser: [1, 4],
  },
  {
    story: "lms, 2 nodes on ring 1 alone: the highest id wins",
    settings: { algorithm: "lms", tieBreaker: "highest", ring: 1 },
    winner: [2],
    loser: [1],
  },
  {
    story: "lms, 3 nodes: the larger side outranks the tie-breaker",
    settings: { algorithm: "lms" },
    winner: [2, 3],
    loser: [1],
  },
  {
    story: "lms, 4 nodes: heuristics outrank the tie-breaker",
    settings: { algorithm: "lms", heuristics },
    sick: 2,
    winner: [3, 4],
    loser: [1, 2],
  },
];

async function expectSafeMerge(lab: Lab) {
  await lab.heal();
  await lab.waitForPartitions({ quorate: lab.nodes.map((node) => node.number) });
  await lab.waitForVote();
  expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
}

describeWith(LAB_NEEDS)("a split and a merge on real corosync, over TLS", () => {
  describe.concurrent.each(PAIRINGS)("$pairing", ({ arbitrator, odd, even }) => {
    const cluster = (size: number): LabOptions => ({
      arbitrator,
      nodes: Array.from({ length: size }, (_, index) => (index % 2 === 0 ? odd : even)),
      tls: "required",
    });

    for (const { story, settings, winner, loser, sick } of SPLITS) {
      const prepare = async (lab: Lab) => {
        if (sick !== undefined) await lab.node(sick).host.writeFile(SICK_FILE, "");
      };
      test(story, () =>
        withLab({ ...cluster(winner.length + loser.length), ...settings, prepare }, async (lab) => {
          await lab.split(winner, loser);
          await lab.waitForPartitions({ quorate: winner, inquorate: [loser] });
          await expectSafeMerge(lab);
        }),
      );
    }

    test.each(["ffsplit", "lms"] as const)(
      "%s: the tie-breaker's node returns during a split and does not take the vote",
      (algorithm) =>
        withLab({ ...cluster(2), algorithm, tieBreaker: "lowest" }, async (lab) => {
          await lab.powerOff(1);
          const aloneSinceMs = await lab.waitForPartitions({ quorate: [2] });

          await lab.split([1], [2]);
          await lab.powerOn(1);
          await lab.waitFor("the arbitrator to refuse node 1", async () => {
            const listing = await lab.qnetd.tool(["-l"]);
            const node1 = listing.split("Node ID ").find((entry) => entry.startsWith("1:"));
            return /Vote:.*NACK/.test(node1 ?? "");
          });
          await lab.waitForPartitions({ quorate: [2], inquorate: [[1]] });
          expect(lab.node(2).timeline.stayedQuorateSince(aloneSinceMs), lab.report()).toBe(true);
          await expectSafeMerge(lab);
        }),
    );
  });
});
