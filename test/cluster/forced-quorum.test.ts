import { fileURLToPath } from "node:url";
import { test } from "vitest";
import { type Host, Lab, LAB_NEEDS, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const CASTVOTE = fileURLToPath(new URL("../../dist/cli/castvote.js", import.meta.url));
const PATIENCE = { timeout: 30_000, interval: 200 };
const NODES = ["castvote", "castvote"] as const;

async function status(host: Host) {
  return (await host.tryRun([process.execPath, CASTVOTE, "status"])).stdout.replace(/\s+/g, " ");
}

describeWith(LAB_NEEDS)("castvote status on a forced quorum", () => {
  test.concurrent("says so from the forcing until the reload", async ({ expect }) => {
    const nodes = [...NODES, "castvote"] as const;
    await withLab({ arbitrator: "castvote", nodes, algorithm: "lms" }, async (lab) => {
      const { host } = lab.node(1);
      await lab.qnetd.stop();
      await lab.powerOff(3);
      await lab.waitForPartitions({ inquorate: [[1, 2]] });
      // Two of three are a majority, so only the device's votes show the forcing.
      for (const node of [lab.node(1), lab.node(2)])
        await node.host.run(["corosync-cmapctl", "-s", "quorum.device.votes", "u32", "0"]);
      await host.run(["corosync-quorumtool", "-e", "2"]);
      await lab.waitForPartitions({ quorate: [1, 2] });
      await expect.poll(() => status(host), PATIENCE).toContain("Quorum is forced");

      await lab.qnetd.start();
      await lab.waitForVote([1, 2]);
      const sinceMs = Date.now();
      await host.run(["corosync-cfgtool", "-R"]);
      await expect.poll(() => status(host), PATIENCE).toMatch(/^(?!.*forced).*would survive/);
      for (const number of [1, 2])
        expect(lab.node(number).timeline.stayedQuorateSince(sinceMs)).toBe(true);
    });
  });

  test.concurrent(
    "says so without the daemon, which starts after the reload",
    async ({ expect }) => {
      await withLab({ arbitrator: "castvote", nodes: NODES }, async (lab) => {
        const { host, qdevice } = lab.node(1);
        await qdevice.stop();
        await lab.powerOff(2);
        await lab.waitForPartitions({ inquorate: [[1]] });
        await host.run(["corosync-cmapctl", "-s", "quorum.device.votes", "u32", "0"]);
        await host.run(["corosync-quorumtool", "-e", "1"]);
        await lab.waitForPartitions({ quorate: [1] });
        expect(await status(host)).toContain("Quorum is forced");
        await qdevice.start();
        await lab.waitFor("the daemon to refuse a device without votes", () => !qdevice.running);

        await host.run(["corosync-cfgtool", "-R"]);
        await lab.waitForPartitions({ inquorate: [[1]] });
        await qdevice.start();
        await lab.waitForPartitions({ quorate: [1] });
        expect(await status(host)).not.toContain("forced");
      });
    },
  );

  test.concurrent("does not take two_node for it", async ({ expect }) => {
    const lab = await Lab.create({ arbitrator: "castvote", nodes: NODES });
    try {
      const { host, corosync } = lab.node(1);
      await corosync.start();
      await lab.waitForPartitions({ inquorate: [[1]] });
      // Only a reload lets two_node stand beside a device, and only while none is registered.
      await lab.reload({ conf: { "quorum.two_node": 1 } });
      await lab.waitForPartitions({ quorate: [1] });
      const text = await status(host);
      expect(text).toContain("This node has quorum.");
      expect(text).not.toContain("forced");
    } finally {
      await lab.close();
    }
  });
});
