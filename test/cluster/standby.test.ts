import { expect, test } from "vitest";
import { addressOf, ARBITRATOR_NUMBER, type Host } from "../lab/index.js";
import { installPackages } from "../lab/packages.js";
import { describeWith } from "../support/needs.js";
import { copyFolder, installedLab, needsWith, SERVER_STORE, SLOW } from "./tools/installed.js";

/** The takeover must fit inside this, even on a busy machine. */
const TIMEOUT_MS = 30_000;
const FLOATING_ADDRESS = addressOf(200);
const PID_FILE = "/var/run/corosync-qnetd/corosync-qnetd-arbiter.pid";
const [OCF_SUCCESS, OCF_NOT_RUNNING] = [0, 7];

/** Calls one of Debian's resource agents as Pacemaker would, and returns its exit status. */
async function callAgent(host: Host, agent: string, action: string): Promise<number> {
  const env = {
    OCF_ROOT: "/usr/lib/ocf",
    OCF_RESOURCE_INSTANCE: "arbiter",
    OCF_RESKEY_ip: FLOATING_ADDRESS,
    OCF_RESKEY_cidr_netmask: "24",
    OCF_RESKEY_nic: "eth0",
  };
  const command = [`/usr/lib/ocf/resource.d/heartbeat/${agent}`, action];
  return (await host.tryRun(command, { env })).status;
}

async function takeOver(host: Host) {
  await host.run(["mkdir", "-p", "/run/resource-agents"]);
  expect(await callAgent(host, "IPaddr2", "start")).toBe(OCF_SUCCESS);
  expect(await callAgent(host, "corosync-qnetd", "start")).toBe(OCF_SUCCESS);
}

describeWith(needsWith("resource-agents"))("a standby arbitrator", () => {
  test("takes over through the agents, and a lone survivor stays quorate", SLOW, async () => {
    const { lab, server } = await installedLab({
      timeoutMs: TIMEOUT_MS,
      conf: { "quorum.device.net.host": FLOATING_ADDRESS },
    });
    const standby = await lab.network.addHost("standby", ARBITRATOR_NUMBER - 1);
    await installPackages(standby, "castvote-qnetd");
    // As stock's package leaves a store: the daemon's user may read two files and write none.
    const restrict = `chown -R root:root . && chmod 750 . && chmod 640 * && chgrp coroqnetd . *.db`;
    await server.run(["sh", "-c", `cd ${SERVER_STORE} && ${restrict}`]);
    await copyFolder(server, SERVER_STORE, standby);
    expect(await callAgent(standby, "corosync-qnetd", "monitor")).toBe(OCF_NOT_RUNNING);

    await takeOver(server);
    await Promise.all([lab.startNode(1), lab.startNode(2)]);
    await lab.waitForPartitions({ quorate: [1, 2] });
    await lab.waitForVote();
    // A daemon that is stopped gives its vote back, which spares the survivor a whole timeout.
    await lab.node(2).qdevice.stop();
    await lab.powerOff(2);
    await lab.waitForPartitions({ quorate: [1] });
    await lab.waitForVote([1]);

    const failedAtMs = Date.now();
    await lab.network.unplug(server);
    await server.killAll();
    await takeOver(standby);
    const lastOldVoteMs = failedAtMs + 1.2 * TIMEOUT_MS;
    await lab.waitFor("the first arbitrator's vote to run out", () => Date.now() > lastOldVoteMs);
    expect(await lab.node(1).hasVote(), lab.report()).toBe(true);
    expect(lab.node(1).timeline.stayedQuorateSince(failedAtMs), lab.report()).toBe(true);

    expect(await callAgent(standby, "corosync-qnetd", "monitor")).toBe(OCF_SUCCESS);
    const owner = await standby.run(["sh", "-c", `ps -o user:20=,comm= -p $(cat ${PID_FILE})`]);
    expect(owner.trim().split(/\s+/)).toEqual(["coroqnetd", "corosync-qnetd"]);
    expect(await callAgent(standby, "corosync-qnetd", "stop")).toBe(OCF_SUCCESS);
    expect(await callAgent(standby, "corosync-qnetd", "monitor")).toBe(OCF_NOT_RUNNING);
    await lab.waitForPartitions({ inquorate: [[1]] });
  });
});
