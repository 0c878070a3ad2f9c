import { existsSync, renameSync, rmSync } from "node:fs";
import { test } from "vitest";
import { addressOf, type Lab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";
import {
  castvote,
  CONF,
  inBackground,
  invite,
  JOIN_NEEDS,
  QUICKLY,
  quorumOf,
  readConf,
  sh,
  startSsh,
  stayedQuorate,
  succeed,
  withBareCluster,
} from "./tools/joining.js";
import { LOCK, Pmxcfs } from "./tools/pmxcfs.js";

const SLOW = { timeout: 400_000 };
const ONE_CHANGE = ["lock", "rename", "unlock"];
/** As where corosync has a network of its own, so that only Proxmox's list leads to a node. */
const NO_SSH_ON_RING = `table inet ring { chain in { type filter hook input priority 1
  ip daddr ${addressOf(0)}/24 tcp dport 22 reject with tcp reset; }; }`;

function withProxmoxPair(scenario: (lab: Lab, pve: Pmxcfs, token: string) => Promise<void>) {
  const conf = { "totem.config_version": 4 };
  return withBareCluster({ nodes: ["castvote", "castvote"], conf }, async (lab) => {
    const pve = new Pmxcfs(lab);
    try {
      // It gets no list of host keys but Proxmox's.
      await startSsh(lab, "");
      for (const { host } of lab.nodes)
        await host.run(["nft", "-f", "-"], { input: NO_SSH_ON_RING });
      await pve.mount();
      await scenario(lab, pve, await invite(lab.qnetd.host, "lab"));
    } finally {
      await pve.close();
    }
  });
}

/** Takes the lock, and gives a run that has come to wait for it. */
async function waitingRun(lab: Lab, pve: Pmxcfs, args: string[]) {
  pve.lock();
  const run = await inBackground(lab.node(1).host, args);
  await lab.waitFor(
    "it to wait for the lock",
    () => {
      if (!run.running) throw new Error(`It did not wait.\n${run.log}`);
      return run.log.includes("Waiting for Proxmox's lock");
    },
    120_000,
  );
  return run;
}

const copiesOf = (lab: Lab) => Promise.all(lab.nodes.map(({ host }) => readConf(host)));
const withoutAsking = (events: string[]) => events.filter((event) => event !== "ask for lock");

describeWith(JOIN_NEEDS)("joining on Proxmox, with a stand-in for pmxcfs", () => {
  test.concurrent("one run joins under the lock, and one leaves", SLOW, async ({ expect }) => {
    await withProxmoxPair(async (lab, pve, token) => {
      const first = lab.node(1).host;
      const [original, sinceMs] = [pve.conf, Date.now()];

      const joining = await waitingRun(lab, pve, ["join", token, ...QUICKLY]);
      const seen: string[] = [];
      await lab.waitFor("it to ask for the lock", async () => {
        seen.push(...(await pve.takeEvents()));
        return seen.includes("ask for lock");
      });
      expect([pve.conf, ...(await copiesOf(lab))]).toEqual([original, original, original]);
      pve.unlock();
      expect(await joining.exited, joining.log).toBe(0);
      expect(withoutAsking([...seen, ...(await pve.takeEvents())])).toEqual([
        "lock",
        "unlock",
        ...ONE_CHANGE,
      ]);
      expect(joining.log).toContain("Node 2 (node2) is done through ssh.");
      expect(joining.log).toContain("The change to /etc/pve/corosync.conf:");
      expect(pve.conf).toContain("config_version: 5\n");
      expect(await copiesOf(lab)).toEqual([pve.conf, pve.conf]);
      expect([await lab.node(1).hasVote(), await lab.node(2).hasVote()]).toEqual([true, true]);
      expect(await sh(first, `cat ${CONF}.before-*`)).toBe(original);

      // Proxmox's own commands drop every comment, and with them the note for leaving.
      pve.lock();
      pve.replaceConf((text) => text.replace(/^ *#.*\n/gm, ""));
      pve.unlock();
      expect(await pve.takeEvents()).toEqual(ONE_CHANGE);
      expect(stayedQuorate(lab, [1, 2], sinceMs)).toBe(true);

      // What was checked before the wait may not hold after it.
      const leaving = await waitingRun(lab, pve, ["leave", "--yes"]);
      await lab.unplug(2);
      await lab.waitFor("it to give up", () => !leaving.running);
      expect(await leaving.exited).toBe(1);
      expect(leaving.log).toContain("Node 2 (node2) is down");
      await lab.waitForPartitions({ quorate: [1] });
      expect(stayedQuorate(lab, [1], sinceMs)).toBe(true);
      pve.unlock();
      expect(withoutAsking(await pve.takeEvents())).toEqual(["lock", "unlock"]);
      await lab.plug(2);
      await lab.waitForPartitions({ quorate: [1, 2] });
      const rejoinedMs = Date.now();

      const left = await succeed(lab.node(2).host, ["leave", "--yes"]);
      expect(left).toContain("It loses quorum if any node fails.");
      expect(await pve.takeEvents()).toEqual(ONE_CHANGE);
      expect(pve.conf).toBe(original.replace("config_version: 4", "config_version: 7"));
      expect(await copiesOf(lab)).toEqual([pve.conf, pve.conf]);
      for (const { host } of lab.nodes)
        expect(await quorumOf(host)).toMatch(/Expected votes: +2\n[^]*Flags: +Quorate *\n/);
      expect(stayedQuorate(lab, [1, 2], rejoinedMs)).toBe(true);
    });
  });

  test.concurrent("what is unsafe there is refused", SLOW, async ({ expect }) => {
    await withProxmoxPair(async (lab, pve, token) => {
      const first = lab.node(1).host;
      const original = pve.conf;
      const expectRefusal = async (flags: string[], words: RegExp) => {
        const before = [pve.conf, ...(await copiesOf(lab))];
        const { status, text } = await castvote(first, ["join", token, "--yes", ...flags]);
        expect(text).toMatch(words);
        expect(status).toBe(1);
        expect(await pve.takeEvents()).toEqual([]);
        expect([pve.conf, ...(await copiesOf(lab))]).toEqual(before);
        for (const { host } of lab.nodes)
          expect(await sh(host, "find /etc/corosync -type f")).toBe(`${CONF}\n`);
      };

      await first.run(["mount", "-n", "-t", "tmpfs", "empty", "/etc/pve"]);
      await expectRefusal([], /\/etc\/pve is not mounted.*systemctl start pve-cluster/);
      await first.run(["umount", "-n", "/etc/pve"]);

      pve.write("ha/resources.cfg", "vm: 100\n\tstate started\n");
      await expectRefusal(
        ["--timeout", "20000"],
        /pause for 63 s.*--timeout 14000[^]*Nothing has changed/,
      );
      rmSync(pve.path("ha/resources.cfg"));

      // Both are what a careless writer would do, so they also show that the stand-in notices.
      pve.write("corosync.conf", `# config_version: 2 was before the move\n${original}`);
      expect(await pve.takeEvents()).toEqual(["FAULT: direct write"]);
      await expectRefusal(
        [],
        /A comment in corosync.conf mentions config_version[^]*Nothing has changed/,
      );
      pve.write("draft", original);
      renameSync(pve.path("draft"), pve.path("corosync.conf"));
      expect(await pve.takeEvents()).toEqual(["FAULT: rename without the lock"]);

      const joining = await waitingRun(lab, pve, ["join", token, "--yes", "--timeout", "20000"]);
      expect(joining.log).toMatch(/Warning: After a failure the cluster can pause for 63 s/);
      pve.replaceConf((text) => `# Changed meanwhile, with its config_version\n${text}`);
      const theirs = pve.conf;
      pve.unlock();
      expect(await joining.exited).toBe(1);
      expect(joining.log).toContain("corosync.conf has changed since it was checked");
      expect(withoutAsking(await pve.takeEvents())).toEqual(ONE_CHANGE);
      expect([pve.conf, existsSync(pve.path(LOCK))]).toEqual([theirs, false]);

      await succeed(first, ["join", token, ...QUICKLY]);
      expect(await pve.takeEvents()).toEqual(ONE_CHANGE);
      expect(pve.conf).toMatch(/^# Changed meanwhile.*\n[^]*config_version: 6\n/);
      expect(await sh(first, `cat ${CONF}.before-*`)).toBe(theirs);
    });
  });
});
