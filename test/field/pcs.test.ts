import { expect, test } from "vitest";
import { needsWith, NODE_STORE } from "../cluster/tools/installed.js";
import { stayedQuorate } from "../cluster/tools/joining.js";
import { eventually } from "../deploy/support.js";
import { describeWith } from "../support/needs.js";
import { bootCluster, LOGIN, PID, QDEVICE } from "./pcs-cluster.js";

const ADD = "pcs quorum device add model net host=arbiter algorithm=ffsplit";
const ADD_NODE = "pcs cluster node add node3 --start --enable";

describeWith(needsWith("pcs", "pacemaker", "psmisc", "systemd"))("pcs, through pcsd", () => {
  test("adds, shows, updates and removes the device, and adds it again", async () => {
    const cluster = await bootCluster(2);
    const { lab, arbiter, first, second, on, expectOn, expectVotes } = cluster;
    const expectStatus = (pattern: RegExp) =>
      expectOn([1, 2], "pcs quorum device status --full", pattern);
    let sinceMs = Date.now();
    const expectNoLoss = () => expect(stayedQuorate(lab, [1, 2], sinceMs), lab.report()).toBe(true);

    await first.sh(`pcs host auth arbiter ${LOGIN}; ${ADD}`);
    await expectVotes([1, 2], 3);
    await expectStatus(/QNetd host:\s+arbiter:5403[^]*State:\s+Connected[^]*TLS active:\s+Yes/);
    expect(await arbiter.sh("pcs qdevice status net")).toMatch(
      /Connected clients:\s+2[^]*Cluster "lab":\s+Algorithm:\s+Fifty-Fifty split/,
    );
    expectNoLoss();
    sinceMs = await cluster.expectSplitWonBy(1);

    // pcs reloads corosync, stops every node's daemon, and then starts them all.
    const update = async (settings: string) => {
      const before = await on([1, 2], PID);
      await second.sh(`pcs quorum device update ${settings}`);
      await expectVotes([1, 2], 3);
      for (const [index, pid] of (await on([1, 2], PID)).entries()) {
        expect(pid).not.toBe(before[index]);
      }
      expectNoLoss();
    };
    await update("model algorithm=lms tie_breaker=highest");
    await expectStatus(/Algorithm:\s+LMS\nTie-breaker:\s+Node with highest node ID/);
    expect(await arbiter.sh("pcs qdevice status net lab")).toMatch(/Algorithm:\s+LMS/);
    sinceMs = await cluster.expectSplitWonBy(2);

    await update("timeout=6000 sync_timeout=18000 model algorithm=ffsplit tie_breaker=");
    await expectStatus(/HB interval:\s+6000ms\nSync HB interval:\s+18000ms[^]*Fifty-Fifty/);
    expect(await arbiter.sh("pcs qdevice status net --full")).toMatch(/HB interval:\s+4800ms/);

    // Node 1 wins a tie, so only the heuristics can give this split to node 2.
    await second.sh("touch /run/healthy");
    await update("heuristics mode=on 'exec_health=/usr/bin/test -e /run/healthy'");
    sinceMs = await cluster.expectSplitWonBy(2);
    await first.sh("pcs quorum device heuristics remove");
    await expectVotes([1, 2], 3);
    await expectStatus(/Heuristics:\s+Disabled/);
    expectNoLoss();

    await first.sh("pcs quorum device remove");
    await cluster.expectNoDevice();
    await second.sh(ADD);
    await expectVotes([1, 2], 3);
    expectNoLoss();
    sinceMs = await cluster.expectSplitWonBy(1);

    // A new CA, which pcs makes as root, must be one that the confined daemon can read.
    await first.sh("pcs quorum device remove");
    await cluster.expectNoDevice();
    await arbiter.sh("pcs qdevice destroy net; pcs qdevice setup model net --enable --start");
    await first.sh(ADD);
    await expectVotes([1, 2], 3);
    await expectStatus(/TLS active:\s+Yes/);
    expectNoLoss();

    // pcs reads corosync's count of the votes before it stops a node.
    await first.sh("pcs cluster stop node2");
    lab.node(2).timeline.note("ended", Date.now());
    await lab.waitForPartitions({ quorate: [1] });
    expect(await second.unit(QDEVICE)).toBe("enabled inactive");
    expect(stayedQuorate(lab, [1], sinceMs), lab.report()).toBe(true);

    // A lone node needs the vote, so it has no quorum while pcs restarts its daemon.
    await first.sh("pcs quorum device update timeout=8000");
    await lab.waitForPartitions({ quorate: [1] });
    expect(stayedQuorate(lab, [1], sinceMs)).toBe(false);
    await first.sh("pcs cluster start node2");
    await expectVotes([1, 2], 3);

    // Removal needs nothing from the arbitrator, and gives the pair its two_node back.
    sinceMs = Date.now();
    await Promise.all([lab.cut(1), lab.cut(2)]);
    await first.sh("pcs quorum device remove");
    await cluster.expectNoDevice();
    expectNoLoss();
    await lab.unplug(1);
    await lab.waitForPartitions({ quorate: [2] });
  });

  test("manages the nodes and the device of a cluster that castvote joined", async () => {
    const cluster = await bootCluster(3);
    const { lab, arbiter, first, join, on, expectOn, expectVotes } = cluster;
    const addAndRemoveNode = async (totalVotes: number) => {
      const before = await on([1, 2], PID);
      await first.sh(ADD_NODE);
      await expectVotes([1, 2, 3], totalVotes);
      expect(await arbiter.sh("pcs qdevice status net")).toMatch(/Connected clients:\s+3/);
      await first.sh("pcs cluster node remove node3");
      lab.node(3).timeline.note("ended", Date.now());
      await expectVotes([1, 2], 3);
      await expectOn([3], `systemctl is-active ${QDEVICE} corosync || true`, /^(inactive\n){2}$/);
      await on([3], `test ! -e ${NODE_STORE}`);
      expect(await on([1, 2], PID)).toEqual(before);
    };
    await first.sh(`pcs host auth node3 ${LOGIN}`);
    const sinceMs = Date.now();

    await join();
    await expectVotes([1, 2], 3);
    expect(await first.attempt(ADD_NODE)).toMatch(
      /Host 'arbiter' is not known to pcs[^]*exit 1\n$/,
    );
    await first.sh(`pcs host auth arbiter ${LOGIN}`);
    await addAndRemoveNode(4);

    // This restarts node 1's daemon on the store in which pcs made node 3's key.
    await first.sh("pcs quorum device update timeout=8000");
    await expectVotes([1, 2], 3);
    await first.sh("pcs quorum device remove");
    await cluster.expectNoDevice();

    // Under lms the device's votes follow the number of nodes.
    await first.sh(ADD.replace("ffsplit", "lms"));
    await expectVotes([1, 2], 3);
    await addAndRemoveNode(5);
    await first.sh("castvote leave --yes");
    await cluster.expectNoDevice();

    await join("--existing");
    await expectVotes([1, 2], 3);
    expect(stayedQuorate(lab, [1, 2], sinceMs), lab.report()).toBe(true);
    await cluster.expectSplitWonBy(1);
  });

  // pcs hides the warning of the arbitrator's certificate tool, and reports success.
  test("leaves a revoked cluster without the vote, until castvote joins it again", async () => {
    const { lab, arbiter, first, join, expectVotes } = await bootCluster(3);
    const expectShutOut = () =>
      eventually(() => first.attempt("castvote status")).toMatch(
        /castvote invite lab --existing[^]*Vote: +NO/,
      );
    const sinceMs = Date.now();
    await join();
    await first.sh(`pcs host auth arbiter node3 ${LOGIN}; pcs quorum device remove`);
    await arbiter.sh("castvote revoke lab --yes");

    await first.sh(ADD);
    await expectShutOut();
    await join("--existing");
    await expectVotes([1, 2], 3);

    // The new node's certificate also replaces that of the node on which pcs runs.
    await first.sh(`${ADD_NODE}; systemctl restart ${QDEVICE}`);
    await expectShutOut();
    await join("--existing");
    await expectVotes([1, 2, 3], 4);
    expect(stayedQuorate(lab, [1, 2], sinceMs), lab.report()).toBe(true);
  });
});
