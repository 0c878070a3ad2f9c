import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readlinkSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { LAB_NEEDS, type LabOptions, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const STOCK: LabOptions = { arbitrator: "stock", nodes: ["stock", "stock"] };

function processesIn(pidNamespace: string) {
  return readdirSync("/proc").filter((pid) => {
    try {
      return readlinkSync(`/proc/${pid}/ns/pid`) === pidNamespace;
    } catch {
      return false;
    }
  });
}

describeWith(LAB_NEEDS)("the lab, on stock programs", () => {
  test.concurrent("sees the double quorum that follows a reset connection", () =>
    withLab({ ...STOCK, timeoutMs: 5000 }, async (lab) => {
      await lab.split([1], [2]);
      await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
      expect(lab.doubleQuorumMs()).toBe(0);

      await lab.cut(1);
      await lab.resetConnection(1);
      await lab.waitForPartitions({ quorate: [2], inquorate: [[1]] });
      expect(lab.doubleQuorumMs(), lab.report()).toBeGreaterThan(0);
      expect(await lab.node(1).hasVote()).toBe(false);

      await lab.restore(1);
      await lab.heal();
      await lab.waitForPartitions({ quorate: [1, 2] });
      await lab.waitForVote();
    }),
  );

  test.concurrent("powers a node off and on, with ids derived from addresses", () =>
    withLab({ ...STOCK, nodeIds: "derived" }, async (lab) => {
      expect(await lab.qnetd.tool(["-l"])).toContain(`Node ID ${lab.node(1).id}:`);
      await lab.powerOff(1);
      await lab.waitForPartitions({ quorate: [2] });
      expect(lab.node(1).timeline.current.phase).toBe("down");

      await lab.powerOn(1);
      await lab.waitForPartitions({ quorate: [1, 2] });
      await lab.waitForVote();
    }),
  );

  test.concurrent("reloads, restarts a daemon and freezes corosync, on ring 1 alone", () =>
    withLab({ ...STOCK, ring: 1 }, async (lab) => {
      await lab.reload({ conf: { "totem.config_version": 7 } });
      await lab.waitFor("the reload on node 2", async () =>
        (await lab.node(2).host.run(["corosync-cmapctl"])).includes("config_version (u64) = 7"),
      );
      await lab.node(2).qdevice.restart();
      await lab.waitForVote();

      lab.node(1).corosync.signal("SIGSTOP");
      await lab.waitForPartitions({ quorate: [2] });
      expect(lab.node(1).timeline.current.phase).toBe("frozen");
    }),
  );

  test.concurrent("leaves nothing running when its owner is killed", async () => {
    const script = `
      import { Host } from ${JSON.stringify(new URL("../lab/host.ts", import.meta.url).href)};
      const host = await Host.boot("orphan");
      (await host.spawn(["sleep", "600"])).signal("SIGSTOP");
      console.log(host.pid);`;
    const owner = spawn(process.execPath, ["--import=tsx", "--input-type=module", "-e", script]);
    let pids: string[];
    try {
      const [pid] = await once(owner.stdout, "data");
      pids = processesIn(readlinkSync(`/proc/${Number(String(pid))}/ns/pid`));
      expect(pids).toHaveLength(3);
    } finally {
      owner.kill("SIGKILL");
    }
    const survivors = () => pids.filter((pid) => existsSync(`/proc/${pid}`));
    await vi.waitFor(() => expect(survivors()).toEqual([]), { timeout: 20_000 });
  });
});
