import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import type { NodeSnapshot } from "../../src/observe/snapshot/snapshot.js";
import {
  addressOf,
  ARBITRATOR_NUMBER,
  Daemon,
  type Flavour,
  installStore,
  type Lab,
  LAB_NEEDS,
  type LabOptions,
  stockStores,
  withLab,
} from "../lab/index.js";
import { setHosts } from "../lab/names.js";
import { describeWith } from "../support/needs.js";

const CASTVOTE = fileURLToPath(new URL("../../dist/cli/castvote.js", import.meta.url));
const NOISE = fileURLToPath(new URL("tools/group-noise.js", import.meta.url));
const [OLD, NEW] = [addressOf(ARBITRATOR_NUMBER), addressOf(253)];
const WHO_USES_WHAT = `${NEW}:5403 on node 1; ${OLD}:5403 on node 2`;
const OBJECT_MS = 20_000;
const FOLLOW_MS = 35_000;
const ALERTS = `<alerts><alert id="a" path="/run/agent"><select><select_attributes>
  <attribute id="c" name="qdevice-conflict"/></select_attributes></select></alert></alerts>`;
const AGENT =
  '#!/bin/sh\necho "$CRM_alert_attribute_value $CRM_alert_castvote_reason" >>/run/alerts\n';

/** Two nodes that know the arbitrator by name, and have metrics and alerts. */
function named(arbitrator: Flavour): Parameters<typeof withLab>[0] {
  return {
    arbitrator,
    nodes: ["castvote", "castvote"],
    timeoutMs: 10_000,
    tokenMs: 3000,
    conf: { "quorum.device.net.host": "arbiter" },
    nodeArgs: ["--http", "127.0.0.1:9404", "--alerts", "/run/alerts.xml"],
    prepare: async (lab) => {
      for (const { host } of lab.nodes) {
        await setHosts(host, `${OLD} arbiter`);
        await host.writeFile("/run/alerts.xml", ALERTS);
        await host.writeFile("/run/agent", AGENT);
        await host.run(["sh", "-c", "chmod +x /run/agent && touch /run/alerts"]);
      }
    },
  };
}

const castvote = (lab: Lab, node: number, ...args: string[]) =>
  lab.node(node).host.tryRun([process.execPath, CASTVOTE, ...args]);

const get = (lab: Lab, node: number, path: string) =>
  lab
    .node(node)
    .host.run([
      ...["bash", "-c", 'exec 3<>/dev/tcp/127.0.0.1/9404; printf "$0" >&3; cat <&3'],
      `GET ${path} HTTP/1.0\r\nHost: localhost\r\n\r\n`,
    ]);

async function snapshot(lab: Lab, node: number): Promise<NodeSnapshot> {
  return JSON.parse((await castvote(lab, node, "status", "--json")).stdout).node;
}

const alerts = async (lab: Lab, node: number) =>
  String(await lab.node(node).host.readFile("/run/alerts"));

const logged = (lab: Lab, text: string, timeoutMs: number, nodes = lab.nodes) =>
  lab.waitFor(text, () => nodes.every(({ qdevice }) => qdevice.log.includes(text)), timeoutMs);

/** Copies the store to a second host, and starts an arbitrator there. */
async function startSecond(lab: Lab) {
  const host = await lab.network.addHost("second", 253);
  await installStore(host, await stockStores("lab"), "qnetd");
  const second = new Daemon(host, "qnetd", { flavour: lab.qnetd.flavour });
  await second.start();
  await lab.waitFor("the second", async () => (await host.run(["ss", "-Hltn"])) !== "");
}

/** Restarts node 1's daemon with the name repointed to a second arbitrator. */
async function moveNodeOne(lab: Lab) {
  await startSecond(lab);
  await setHosts(lab.node(1).host, `${NEW} arbiter`);
  await lab.node(1).qdevice.restart();
}

async function editConf(lab: Lab, node: number, script: string) {
  await lab.node(node).host.run(["sed", "-i", script, "/etc/corosync/corosync.conf"]);
}

describeWith(LAB_NEEDS)("one ring that could pass for two clusters", () => {
  test.concurrent("two arbitrators are objected to, and a node follows its name", () =>
    withLab(named("castvote"), async (lab) => {
      await moveNodeOne(lab);
      await logged(lab, WHO_USES_WHAT, OBJECT_MS);
      await lab.waitForVote();
      const settled = lab.node(2).timeline.current;

      const [status, doctor] = await Promise.all([
        castvote(lab, 2, "status"),
        castvote(lab, 1, "doctor", "--wait", "30"),
      ]);
      expect(status.stdout).toMatch(/AT RISK\n[^]*To do: +Stop the qnetd[^]*NOT ASSURED/);
      expect(status.stdout).toContain(WHO_USES_WHAT);
      expect(doctor.stdout).toMatch(
        /\nFAIL +joining +The nodes use TWO DIFFERENT .*Stop the qnetd/,
      );
      expect([status.status, doctor.status]).toEqual([2, 1]);
      expect(await get(lab, 2, "/metrics")).toContain(
        `qdevice_arbitrator_conflict{endpoint="${OLD}:5403"} 1`,
      );

      await setHosts(lab.node(2).host, `${NEW} arbiter`);
      await logged(lab, `Connected to the arbitrator arbiter:5403 (via ${NEW}:5403)`, FOLLOW_MS);
      await lab.waitFor("the all-clear", async () => /^no /m.test(await alerts(lab, 2)));
      expect(await alerts(lab, 2)).toMatch(new RegExp(`^yes .*${WHO_USES_WHAT}.*\\nno .*\\n$`));
      expect((await snapshot(lab, 2)).health).toMatchObject({ level: "ok", findings: [] });
      const metrics = await get(lab, 2, "/metrics");
      expect(metrics).toContain(`qdevice_arbitrator_conflict{endpoint="${NEW}:5403"} 0`);
      expect(metrics).toContain("qdevice_vote_losses_total 0");
      expect(lab.node(2).timeline.current, lab.report()).toEqual(settled);
    }),
  );

  test.concurrent("a node stays with its stock peer, and follows once that has moved", () =>
    withLab({ ...named("castvote"), nodes: ["stock", "castvote"], nodeArgs: [] }, async (lab) => {
      const moved = `(via ${NEW}:5403)`;
      await startSecond(lab);
      await setHosts(lab.node(2).host, `${NEW} arbiter`);
      await sleep(FOLLOW_MS);
      expect(lab.node(2).qdevice.log).not.toContain(moved);
      await setHosts(lab.node(1).host, `${NEW} arbiter`);
      await lab.node(1).qdevice.restart();
      await logged(lab, moved, FOLLOW_MS, [lab.node(2)]);
    }),
  );

  test.concurrent("two of stock's arbitrators get a warning, and a node follows its name", () =>
    withLab(named("stock"), async (lab) => {
      await moveNodeOne(lab);
      await logged(lab, `may use two different arbitrators: ${WHO_USES_WHAT}`, OBJECT_MS);
      await setHosts(lab.node(2).host, `${NEW} arbiter`);
      await logged(lab, `Connected to the arbitrator arbiter:5403 (via ${NEW}:5403)`, FOLLOW_MS);
      await logged(lab, "no longer show a difference in the arbitrator", OBJECT_MS);
      await lab.waitForVote();
    }),
  );

  test.concurrent(
    "neither a restart nor noise raises an alarm, and no stop waits for CPG",
    ({ expect }) =>
      withLab(named("castvote"), async (lab) => {
        const noise = await lab.node(1).host.run([process.execPath, NOISE, "2000"]);
        expect(Number(noise)).toBeGreaterThan(10);
        await expect
          .poll(async () => (await snapshot(lab, 2)).device?.peers, { timeout: OBJECT_MS })
          .toEqual({ compared: [1], uncompared: [], differences: [] });
        expect(await get(lab, 2, "/metrics")).toContain("qdevice_vote_losses_total 0");

        // Node 2 is not told, and goes on naming the old run while node 1 names the new one.
        await lab.cut(2);
        await lab.qnetd.restart();
        await logged(lab, "stopped answering", OBJECT_MS, [lab.node(2)]);
        expect(lab.node(1).qdevice.log.match(/Connected to the arbitrator/g)).toHaveLength(2);
        await lab.restore(2);
        await lab.waitForVote();
        for (const { qdevice } of lab.nodes) expect(qdevice.log).not.toContain("ARBITRATORS");
        expect(await alerts(lab, 1)).toBe("");

        // The lost link is news for the group, which a hung corosync cannot take.
        lab.node(1).corosync.signal("SIGSTOP");
        await lab.qnetd.stop();
        await sleep(1500);
        expect(await lab.node(1).qdevice.stop(), lab.report()).toBe(0);
      }),
  );

  test.concurrent("names and rules are compared, and a stock node is not", () => {
    const options: LabOptions = {
      arbitrator: "castvote",
      nodes: ["castvote", "castvote", "stock"],
      algorithm: "lms",
      tls: "off",
      tokenMs: 3000,
    };
    const restartWith = async (lab: Lab, script: string) => {
      await lab.node(2).qdevice.stop();
      await lab.node(2).corosync.stop();
      await editConf(lab, 2, script);
      await lab.startNode(2);
    };
    return withLab(options, async (lab) => {
      const ours = lab.nodes.slice(0, 2);
      await restartWith(lab, "s/cluster_name: lab/cluster_name: shop/");
      await logged(lab, '"lab" on node 1; "shop" on node 2', OBJECT_MS, ours);
      expect(await snapshot(lab, 1)).toMatchObject({
        health: { level: "atRisk" },
        device: { promise: "broken", peers: { compared: [2], uncompared: [3] } },
      });

      await restartWith(lab, "s/name: shop/name: Lab/; s/algorithm: lms/&\\ntie_breaker: highest/");
      await logged(lab, "tie_breaker: lowest on node 1; highest on node 2", OBJECT_MS, ours);
      const doctor = await castvote(lab, 1, "doctor", "--wait", "30");
      expect(doctor.stdout).toMatch(/\nwarn +joining .*differs in case: "lab" on node 1; "Lab" on/);
      // The differences are no break, but they keep node 2 from the vote.
      expect(doctor.stdout).toMatch(/\nRISK +cluster +Qdevice runs on node2, but casts no vote/);
      expect(doctor.status, doctor.stdout).toBe(3);
    });
  });
});
