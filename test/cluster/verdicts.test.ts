import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { commandOf } from "../lab/daemon.js";
import type { Host } from "../lab/host.js";
import { LAB_NEEDS, withLab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const CASTVOTE = fileURLToPath(new URL("../../dist/cli/castvote.js", import.meta.url));
const PATIENCE = { timeout: 40_000, interval: 200 };

async function castvote(host: Host, ...args: string[]) {
  const result = await host.tryRun([process.execPath, CASTVOTE, ...args]);
  return `${result.stdout}${result.stderr}exit ${result.status}`;
}

/** Waits until one status has every part. */
async function says(host: Host, ...parts: string[]) {
  const missing = async () => {
    const text = await castvote(host, "status");
    return parts.every((part) => text.includes(part)) ? "" : text;
  };
  await expect.poll(missing, PATIENCE).toBe("");
}

describeWith(LAB_NEEDS)("castvote status on real corosync", () => {
  test("follows a two-node cluster through its troubles", { timeout: 300_000 }, async () => {
    const commands = { well: '/bin/sh -c "cat /run/says; test ! -e /run/sick"' };
    const heuristics = { mode: "sync", commands } as const;
    const nodes = ["castvote", "castvote"] as const;
    await withLab({ arbitrator: "castvote", nodes, heuristics }, async (lab) => {
      const [one, two, arbitrator] = [lab.node(1), lab.node(2), lab.qnetd.host];
      await says(
        one.host,
        "would survive",
        "node2 (id 2): qdevice votes",
        "exec_well: pass",
        "exit 0",
      );
      await says(arbitrator, "would survive", "exit 0");
      expect(JSON.parse(await one.qdevice.tool(["-s", "--json"]))).toMatchObject({
        version: 1,
        role: "node",
        device: { hasVote: true, promise: "holds", tally: { quorum: 2, deviceVotes: 1 } },
      });

      await one.host.writeFile("/run/says", "no route\u001b[2J\n");
      await one.host.writeFile("/run/sick", "");
      expect(await castvote(one.host, "heuristics")).toMatch(
        /exec_well: FAIL, exited with code 1.*\n +\| no route\\u001b\[2J\nexit 2$/,
      );
      await says(arbitrator, "heuristics fail on node1", "exit 0");
      await one.host.run(["rm", "/run/sick"]);
      expect(await castvote(one.host, "heuristics")).toMatch(/^Heuristics: pass.*exit 0$/s);

      await two.qdevice.stop();
      await says(one.host, "NOT survive losing node1.", "stopped or silent on node2", "exit 2");
      await says(arbitrator, "NOT survive losing node1.", "no qdevice is connected", "exit 2");
      await says(two.host, "Neither qdevice nor qnetd", "NOT survive losing node1.", "exit 3");
      await two.qdevice.start();
      await says(one.host, "exit 0");

      await lab.cut(2);
      await says(one.host, "NOT survive losing node1.", "casts no vote");
      await says(two.host, "NOT survive losing node1.", "not connected to the arbitrator");
      await lab.restore(2);
      await lab.waitForVote();

      await lab.split([1], [2]);
      await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
      await says(one.host, "AT RISK", "no node is left", "lacks node2");
      await says(
        two.host,
        "DOWN",
        "1 of the 2 votes",
        "node1 has the vote",
        "The vote goes to node1",
        "exit 2",
      );
      await says(arbitrator, "split into 2 partitions", "exit 2");
      expect(await castvote(two.host, "events", "-c", "lab")).toContain("does not have the vote");
      expect(await castvote(two.host, "events", "-c", "other")).toBe(
        'castvote: No events of cluster "other" are on record.\nexit 0',
      );

      one.corosync.signal("SIGSTOP");
      await says(one.host, "UNKNOWN", "Corosync has not given its count", "exit 5");
      await one.corosync.stop("SIGKILL");
      await says(one.host, ": DOWN", "orosync is not running", "exit 2");
    });
  });

  test("predicts what corosync does with three nodes", { timeout: 200_000 }, async () => {
    const nodes = ["castvote", "stock", "castvote"] as const;
    await withLab({ arbitrator: "castvote", nodes, algorithm: "ffsplit" }, async (lab) => {
      await says(lab.node(1).host, "would survive", "odd number of nodes", "exit 0");
      await says(lab.node(2).host, "is stock", "exit 4");
      await lab.node(3).host.spawn([...commandOf("castvote", "qnetd"), "-f", "-s", "off"]);
      await says(lab.node(3).host, "Node 3 of cluster", "Arbitrator on", "exit 0");
      await lab.qnetd.stop();
      await says(lab.node(1).host, "NOT survive losing any node", "exit 2");
      await lab.powerOff(3);
      await lab.waitForPartitions({ quorate: [], inquorate: [[1, 2]] });
      await says(lab.node(1).host, "DOWN", "2 of the 3 votes");
    });
  });
});
