// What votequorum queues on a broken ring is overtaken by the next membership change.

import { fileURLToPath } from "node:url";
import { expect, test, vi } from "vitest";
import { CAUSES } from "../../src/qdevice/corosync/native-errors.js";
import { type Lab, LAB_NEEDS, type LabOptions, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

// These labs mostly wait for the token to time out.
vi.setConfig({ maxConcurrency: 5 });

const OURS: LabOptions = { arbitrator: "castvote", nodes: ["castvote", "castvote"] };
/** New memberships take 12 s to form. Without TLS, a daemon starts well within that. */
const SLOW_RING: LabOptions = {
  ...OURS,
  tls: "off",
  tokenMs: 2000,
  conf: { "totem.consensus": 10_000 },
};
/** No vote runs out, and no regular poll comes, within the lab's waits. */
const LONG = { timeoutMs: 100_000 };
const CALLER = fileURLToPath(new URL("tools/votequorum-call.js", import.meta.url));

const call = (name: "register" | "unregister") => [process.execPath, CALLER, name];

function waitForLine(lab: Lab, number: number, text: string) {
  return lab.waitFor(text, () => lab.node(number).qdevice.process.log.includes(text));
}

/** Parts the nodes, and runs `action` before corosync has formed the new memberships. */
async function onBrokenRing(lab: Lab, action: () => Promise<unknown>) {
  await lab.split([1], [2]);
  // The token rests on an idle ring, and could carry one more message.
  await lab.waitFor("the token to be missed", () =>
    lab.nodes.every(({ corosync }) => corosync.log.includes("Token has not been received")),
  );
  await action();
  for (const { timeline } of lab.nodes) expect(timeline.current.members).toEqual([1, 2]);
}

describeWith(LAB_NEEDS)("qdevice's registration with corosync", () => {
  test.concurrent("survives a restart just after the other node failed", () =>
    withLab(SLOW_RING, async (lab) => {
      await lab.node(2).qdevice.stop();
      await onBrokenRing(lab, () => lab.node(1).qdevice.restart());
      await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
      expect(lab.node(1).qdevice.process.log).not.toContain(CAUSES.unregistered);
    }),
  );

  test.concurrent("is taken over from a killed daemon in time to keep quorum", () =>
    withLab({ ...SLOW_RING, ...LONG }, async (lab) => {
      const { qdevice, timeline } = lab.node(1);
      const sinceMs = Date.now();
      await onBrokenRing(lab, async () => {
        await qdevice.stop("SIGKILL");
        await qdevice.start();
        await waitForLine(lab, 1, "Attached");
      });
      await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
      expect(timeline.stayedQuorateSince(sinceMs), lab.report()).toBe(true);
    }),
  );

  test.concurrent("is named as lost when stock's restart has wiped it, and mends on a merge", () =>
    withLab({ ...SLOW_RING, nodes: ["stock", "castvote"] }, async (lab) => {
      const { qdevice } = lab.node(1);
      await onBrokenRing(lab, () => qdevice.restart());
      await lab.waitFor("stock to die", () => !qdevice.running);
      await qdevice.start({ flavour: "castvote" });
      await waitForLine(lab, 1, CAUSES.nameLost);
      await lab.heal();
      await lab.waitForPartitions({ quorate: [1, 2] });
      await lab.waitForVote();
    }),
  );

  test.concurrent("does not let a vote gained on a broken ring come back to the loser", () =>
    withLab({ ...SLOW_RING, ...LONG }, async (lab) => {
      const { qdevice, timeline } = lab.node(2);
      await qdevice.stop();
      lab.qnetd.signal("SIGSTOP");
      await qdevice.start();
      await waitForLine(lab, 2, "The membership is");
      await onBrokenRing(lab, async () => {
        lab.qnetd.signal("SIGCONT");
        await waitForLine(lab, 2, "This node has the vote");
      });
      await lab.waitFor("corosync to bring the vote back", () =>
        timeline.states.some(({ quorate, members }) => quorate && members.join() === "2"),
      );
      await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] }, 20_000);
      expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
    }),
  );

  test.concurrent("waits for another that is still in progress", () =>
    withLab(SLOW_RING, async (lab) => {
      const { host, qdevice } = lab.node(1);
      await Promise.all(lab.nodes.map((node) => node.qdevice.stop()));
      await onBrokenRing(lab, async () => {
        const other = await host.spawn(call("register"));
        await lab.waitFor("the other program", () => other.log === "calling");
        await qdevice.start();
      });
      await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
    }),
  );

  test.concurrent.each(["castvote", "stock"] as const)(
    "is made again when corosync drops it, with a %s arbitrator",
    (arbitrator) =>
      withLab({ ...OURS, arbitrator }, async (lab) => {
        const { host, qdevice } = lab.node(1);
        await host.run(call("unregister"));
        await waitForLine(lab, 1, CAUSES.unregistered);
        await lab.waitForVote();
        expect(qdevice.log.match(/Attached to corosync/g)).toHaveLength(2);
        await lab.split([1], [2]);
        await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
        expect(lab.doubleQuorumMs(), lab.report()).toBe(0);
      }),
  );
});
