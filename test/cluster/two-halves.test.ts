/** The first rule, where a ring is more than the arbitrator takes it for. */
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import {
  ARBITRATOR_NUMBER,
  type Lab,
  LAB_NEEDS,
  type LabOptions,
  pathsBetween,
  withLab,
} from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const TWO: LabOptions = { arbitrator: "castvote", nodes: ["castvote", "castvote"] };

describeWith(LAB_NEEDS)("never two quorate halves", () => {
  // Corosync counts a withdrawn vote until the broken ring's token and consensus have run out.
  test.concurrent("when the winning pair of four loses each other and the arbitrator", () => {
    const defaultToken = { tokenMs: 3000, conf: { "totem.token_coefficient": undefined } };
    const nodes = [...TWO.nodes, ...TWO.nodes];
    return withLab({ ...TWO, ...defaultToken, nodes, timeoutMs: 2500 }, async (lab) => {
      await lab.split([1, 2], [3, 4]);
      await lab.waitForPartitions({ quorate: [1, 2], inquorate: [[3, 4]] });
      await lab.network.drop("the winners' switch", [
        ...pathsBetween(1, 2),
        ...pathsBetween(1, ARBITRATOR_NUMBER),
        ...pathsBetween(2, ARBITRATOR_NUMBER),
      ]);
      await lab.waitForPartitions({ quorate: [3, 4], inquorate: [[1], [2]] });
      expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
    });
  });

  test.concurrent("when two nodes spell the cluster's name in different cases", () => {
    const prepare = async (lab: Lab) => {
      const edit = "s/cluster_name: lab/cluster_name: Lab/";
      await lab.node(2).host.run(["sed", "-i", edit, "/etc/corosync/corosync.conf"]);
    };
    return withLab({ ...TWO, prepare }, async (lab) => {
      const name = await lab.node(2).host.run(["corosync-cmapctl", "-g", "totem.cluster_name"]);
      expect(name).toContain("= Lab");
      const sinceMs = Date.now();
      await lab.split([1], [2]);
      await lab.waitFor("both nodes to be alone", () =>
        lab.nodes.every(({ timeline: { current } }) => {
          return current.phase === "complete" && current.members.length === 1;
        }),
      );
      await sleep(2 * lab.timeoutMs);
      expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
      expect(lab.node(1).timeline.stayedQuorateSince(sinceMs), lab.report()).toBe(true);
      expect(lab.node(2).timeline.current.quorate, lab.report()).toBe(false);
    });
  });
});
