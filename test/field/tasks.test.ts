/** Runs the commands of the manual's task pages. TASKS_TRANSCRIPT=1 prints what they show. */
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { CONF, JOIN_NEEDS } from "../cluster/tools/joining.js";
import { eventually, STORE } from "../deploy/support.js";
import { addressOf, ARBITRATOR_NUMBER } from "../lab/index.js";
import { describeWith } from "../support/needs.js";
import type { Machine } from "./tasks/machine.js";
import { PACEMAKER_PACKAGES, PACEMAKER_SETUP, runsService } from "./tasks/pacemaker.js";
import { blocksNotRun, blocksUnder } from "./tasks/pages.js";
import { Site } from "./tasks/site.js";

const NEEDS = { root: true, packages: [...JOIN_NEEDS.packages, "systemd", ...PACEMAKER_PACKAGES] };

const FORCE = "2. Force quorum";
const ARBITRATOR_FIRST = "If the arbitrator is repaired first";
const NODE_FIRST = "If the other node is repaired first";

/** Gives a way to read what Pacemaker shows on node 1. */
async function startPacemaker(site: Site) {
  const resources = () => site.node(1).show("crm_mon -1");
  await Promise.all([1, 2].map((n) => site.node(n).sh("systemctl enable --now pacemaker")));
  await eventually(resources).toMatch(/service\s.*Started node2/);
  return resources;
}

async function loseAllBut1(site: Site) {
  const others = site.lab.nodes.slice(1).map(({ number }) => site.node(number));
  await Promise.all([site.machine("arbiter"), ...others].map((machine) => machine.cutPower()));
  await site.lab.waitForPartitions({ inquorate: [[1]] }, 90_000);
}

async function expectAdvice(site: Site, advice: RegExp) {
  for (const command of ["castvote status", "castvote doctor"]) {
    const text = await site.node(1).show(command);
    if (process.env.TASKS_TRANSCRIPT) console.log(`node1# ${command}\n${text}`);
    expect.soft(text.replace(/\s+/g, " ")).toMatch(advice);
  }
}

async function force(site: Site) {
  await expectAdvice(site, /outage\.md/);
  await site.node(1).sh("corosync-quorumtool -e 1");
  await sleep(1000);
  expect(await site.quorum(1)).toMatch(/Quorate: +No/);
  expect(await site.follow(FORCE)).toMatch(/Quorate: +Yes/);
  await site.lab.waitForPartitions({ quorate: [1] });
  await expectAdvice(site, /Quorum is forced.*corosync-cfgtool -R/);
}

async function expectNormal(site: Site, numbers: number[], expectedVotes: number) {
  await site.expectOk(numbers, "Check");
  for (const number of numbers)
    expect(await site.quorum(number)).toMatch(new RegExp(`Total votes: +${expectedVotes}\n`));
  expect(site.lab.doubleQuorumMs()).toBe(0);
}

describeWith(NEEDS)("the manual's tasks", () => {
  test("outage: the survivor runs Pacemaker's service, and the arbitrator returns first", async () => {
    const site = await Site.joined({ nodeCount: 2, prepareNode: PACEMAKER_SETUP });
    const { lab } = site;
    const [first, second] = [site.node(1), site.node(2)];
    const resources = await startPacemaker(site);

    await loseAllBut1(site);
    await force(site);
    const stayedQuorate = site.watchQuorum(1);
    await eventually(resources).toMatch(/node2: UNCLEAN[^]*Failed Fencing Actions/);
    expect(await runsService(first)).toBe(false);
    await site.follow("3. Tell Pacemaker that the other node is off");
    await eventually(resources).toMatch(/OFFLINE: \[ node2 \][^]*service\s.*Started node1/);
    expect(await runsService(first)).toBe(true);

    await site.machine("arbiter").powerOn();
    await site.follow(ARBITRATOR_FIRST);
    // The worst return: the node reaches the arbitrator, but not the survivor.
    await lab.split([1], [2]);
    await second.powerOn();
    await eventually(() => second.show("castvote status")).toMatch(/The cluster is split/);
    await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
    expect([await runsService(first), await runsService(second)]).toEqual([true, false]);
    await lab.heal();
    await expectNormal(site, [1, 2], 3);
    stayedQuorate();
  });

  test("outage: the survivor has rebooted, and the other node returns first", async () => {
    const site = await Site.joined({ nodeCount: 2, conf: { "quorum.two_node": 1 } });
    const { lab } = site;
    const [first, second, arbiter] = [site.node(1), site.node(2), site.machine("arbiter")];
    await loseAllBut1(site);
    await first.cutPower();
    await first.powerOn();
    await lab.waitForPartitions({ inquorate: [[1]] });
    await force(site);

    // A reload ends it, as the page says. It also works on a node whose daemon is stopped.
    await first.sh("corosync-cfgtool -R; systemctl stop corosync-qdevice");
    await lab.waitForPartitions({ inquorate: [[1]] });
    await force(site);
    const stayedQuorate = site.watchQuorum(1);
    await first.show("systemctl start corosync-qdevice");

    await lab.split([1], [2]);
    await second.powerOn();
    await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
    await lab.heal();
    await site.follow(NODE_FIRST);
    await arbiter.powerOn();
    await expectNormal(site, [1, 2], 3);
    stayedQuorate();

    // The other rows of the table, which also show that nothing of the forcing is left.
    await lab.split([1], [2]);
    await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
    await first.cutPower();
    await lab.waitForPartitions({ quorate: [2] });
    await arbiter.cutPower();
    await lab.waitForPartitions({ inquorate: [[2]] });
    await arbiter.powerOn();
    await lab.waitForPartitions({ quorate: [2] });
    await second.cutPower();
    await first.powerOn();
    await lab.waitForPartitions({ quorate: [1] });
    expect(lab.doubleQuorumMs()).toBe(0);

    // The page's warning is true, and this lab sees it: both return to a forced node that is cut off.
    await arbiter.cutPower();
    await lab.waitForPartitions({ inquorate: [[1]] });
    await site.follow(FORCE);
    await lab.unplug(1);
    await Promise.all([arbiter.powerOn(), second.powerOn()]);
    await lab.waitFor("two quorate halves", () => lab.doubleQuorumMs() > 0, 90_000);
  });

  test("outage: three nodes under lms, with wait_for_all", async () => {
    const site = await Site.joined({ nodeCount: 3, conf: { "quorum.wait_for_all": 1 } });
    const { lab } = site;
    await loseAllBut1(site);
    await force(site);

    await site.node(2).powerOn();
    await lab.waitForPartitions({ inquorate: [[1, 2]] });
    const [block] = blocksUnder(FORCE);
    await site.paste(block!, { on: "node2", adapt: (text) => `${text.split("\n")[0]}\n` });
    await site.paste(block!, { adapt: (text) => text.replace("-e 1", "-e 2") });
    await lab.waitForPartitions({ quorate: [1, 2] });

    await site.machine("arbiter").powerOn();
    await site.follow(ARBITRATOR_FIRST);
    await lab.waitForPartitions({ quorate: [1, 2] });
    await site.node(3).powerOn();
    await expectNormal(site, [1, 2, 3], 5);
  });

  test("maintenance: reboots", async () => {
    const site = await Site.joined({ nodeCount: 2 });
    const [first, second, arbiter] = [site.node(1), site.node(2), site.machine("arbiter")];
    const reboot = async (task: string, machine: Machine, ...watched: number[]) => {
      const stayedQuorate = site.watchQuorum(...watched);
      await site.follow(task);
      await machine.halted();
      await eventually(() => first.show("castvote status")).toMatch(/AT RISK/);
      await machine.powerOn();
      await site.expectOk();
      stayedQuorate();
    };
    await reboot("Reboot a node", second, 1);
    await reboot("Reboot the arbitrator", arbiter, 1, 2);

    const [powerOff] = blocksUnder("Stop and start everything");
    const stayedQuorate = site.watchQuorum(1);
    for (const on of ["node2", "node1", "arbiter"]) {
      if (on === "node1") {
        await site.lab.waitForPartitions({ quorate: [1] });
        stayedQuorate();
      }
      await site.paste(powerOff!, { on });
      await site.machine(on).halted();
    }
    await arbiter.powerOn();
    await Promise.all([first.powerOn(), second.powerOn()]);
    await site.expectOk();
    expect(site.lab.doubleQuorumMs()).toBe(0);
  });

  test("maintenance: a node is added and removed, and then the device", async () => {
    const site = await Site.joined({ nodeCount: 3, listed: [1, 2], prepareNode: PACEMAKER_SETUP });
    const { lab } = site;
    const editConf = async (edit: (text: string) => string) => {
      const { host } = site.node(1);
      await host.writeFile(CONF, edit((await host.readFile(CONF)).toString()));
    };
    const status = () => site.node(1).sh("castvote status");
    const resources = await startPacemaker(site);
    const stayedQuorate = site.watchQuorum(1);

    const [entry, ...adding] = blocksUnder("Add a node");
    await editConf((text) => text.replace("nodelist {\n", `$&${entry!.text}`));
    let output = "";
    for (const block of adding) output += await site.paste(block);
    expect(output).toContain("all 3 nodes count its vote");
    await eventually(resources).toContain("Online: [ node1 node2 node3 ]");
    await site.follow("Change the algorithm");
    await site.expectOk([1, 2, 3]);
    expect(await status()).toContain("(lms)");
    for (const number of [3, 2]) {
      await site.node(number).sh("systemctl poweroff");
      await site.node(number).halted();
    }
    await lab.waitForPartitions({ quorate: [1] });
    await eventually(resources).toMatch(/service\s.*Started node1/);
    await Promise.all([2, 3].map((number) => site.node(number).powerOn()));
    await site.expectOk([1, 2, 3]);
    await eventually(resources).toContain("Online: [ node1 node2 node3 ]");

    const [drain, stop, distribute, forget] = blocksUnder("Remove a node");
    await site.paste(drain!);
    await site.paste(stop!);
    lab.node(3).timeline.note("ended", Date.now());
    await editConf((text) => text.replace(entry!.text, ""));
    await site.paste(distribute!);
    await site.expectOk();
    expect(await status()).not.toContain("node3");
    await site.paste(forget!);
    await eventually(resources).toMatch(/2 nodes configured[^]*Online: \[ node1 node2 \]\n\n/);
    await site.follow("Change the algorithm", (text) => text.replace(" lms", " ffsplit"));
    await expectNormal(site, [1, 2], 3);
    expect(await status()).toContain("(ffsplit)");
    await site.node(3).cutPower();
    await site.node(3).powerOn();
    expect(await site.node(3).show("systemctl is-active corosync")).toBe("inactive\n");

    expect(await site.follow("Remove the quorum device")).toMatch(/Flags: +Quorate *\n/);
    expect(await site.machine("arbiter").sh("castvote clusters")).toContain("revoked");
    await site.follow("Join a cluster", (text) => text.replace("--address", "--existing $&"));
    await expectNormal(site, [1, 2], 3);
    stayedQuorate();
  });

  test("maintenance: the arbitrator is restored and moved", async () => {
    const site = await Site.joined({ nodeCount: 2 });
    const { network } = site.lab;
    const old = site.machine("arbiter");
    const stayedQuorate = site.watchQuorum(1, 2);
    const backUp = async () =>
      expect(await site.follow("Back up the arbitrator")).toMatch(
        /^(?=[^]*key4\.db)(?=[^]*register\.json)/,
      );
    const restore = async () => {
      await site.follow("Restore the arbitrator");
      const clusters = () => site.machine("arbiter").sh("castvote clusters");
      await eventually(clusters).toContain("nodes 1, 2 connected");
      await site.expectOk();
    };

    await old.sh(`castvote revoke other --force --yes
      echo 'COROSYNC_QNETD_OPTIONS="-s required"' >/etc/default/corosync-qnetd`);
    await backUp();
    expect(await old.sh("stat -c %a /root/arbitrator.tar.gz")).toBe("600\n");
    await old.sh(`: >${STORE}/key4.db; systemctl restart corosync-qnetd || true`);
    await restore();

    await site.follow("Move the arbitrator and keep its address");
    await backUp();
    const backup = await old.host.readFile("/root/arbitrator.tar.gz");
    const oldUid = await old.sh("id -u coroqnetd");
    await old.cutPower();
    const renumber = "groupmod -g 4321 coroqnetd; usermod -u 4321 coroqnetd";
    const host = await network.addHost("replacement", ARBITRATOR_NUMBER);
    const fresh = await site.addArbitrator("arbiter", host, renumber);
    expect(await fresh.sh("id -u coroqnetd")).not.toBe(oldUid);
    await eventually(() => site.node(1).show("castvote status")).toMatch(/CA/);
    await host.writeFile("/root/arbitrator.tar.gz", backup);
    await restore();
    expect(await fresh.sh("castvote clusters")).toMatch(/"other".*revoked/);
    expect(await fresh.sh("corosync-qnetd-tool -s")).toMatch(/TLS:\s+Required/);

    // The same store at a new address, which also shows that the restored one can be written.
    const readdress = (verb: string) =>
      fresh.sh(`ip address ${verb} ${addressOf(ARBITRATOR_NUMBER - 2)}/24 dev eth0`);
    await readdress("add");
    const [invite, join] = blocksUnder("Move to another arbitrator");
    const adapt = (text: string) =>
      text.replace(/--address .*/, `--address ${addressOf(ARBITRATOR_NUMBER - 2)} --existing`);
    await site.paste(invite!, { on: "arbiter", adapt });
    expect(await site.paste(join!)).toContain("both nodes count its vote");

    await site.addArbitrator("arbiter2", await network.addHost("arbiter2", ARBITRATOR_NUMBER - 1));
    expect(await site.follow("Move to another arbitrator")).toContain("both nodes count its vote");
    await fresh.cutPower();
    await expectNormal(site, [1, 2], 3);
    stayedQuorate();
  });

  test("every shell block of those pages has been run", () => {
    expect(blocksNotRun()).toEqual([]);
  });
});
