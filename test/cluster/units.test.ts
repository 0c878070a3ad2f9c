import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFailed, test } from "vitest";
import { bootHost, eventually, OURS, SLOW, STOCK, STORE } from "../deploy/support.js";
import { bootSystemd } from "../deploy/systemd.js";
import { packageFile } from "../lab/packages.js";
import { describeWith } from "../support/needs.js";

const NODE_STORE = "/etc/corosync/qdevice/net/nssdb";
const CONF_FILE = "/etc/corosync/corosync.conf";
const UNITS = STOCK.map((name) => `${name}.service`).join(" ");

// The second node never starts, so the first is quorate only with the arbitrator's vote.
const confWith = (heuristic: string) => `
totem {\n version: 2\n cluster_name: pair\n transport: udpu\n}
system {\n sched_rr: no\n move_to_root_cgroup: no\n}
nodelist {
  node {\n nodeid: 1\n ring0_addr: 127.0.0.1\n}
  node {\n nodeid: 2\n ring0_addr: 127.0.0.2\n}
}
quorum {
  provider: corosync_votequorum
  device {
    model: net\n votes: 1\n timeout: 4000
    net {\n host: 127.0.0.1\n tls: required\n algorithm: ffsplit\n}
    heuristics {\n mode: sync\n exec_check: ${heuristic}\n}
  }
}
`;

const STOCK_SETUP = `
  mkdir -p /etc/corosync/qnetd; corosync-qnetd-certutil -i -G; chgrp -R coroqnetd ${STORE}
  corosync-qdevice-net-certutil -i -c ${STORE}/qnetd-cacert.crt
  corosync-qdevice-net-certutil -r -n pair
  corosync-qnetd-certutil -s -c ${NODE_STORE}/qdevice-net-node.crq -n pair
  corosync-qdevice-net-certutil -M -c ${STORE}/cluster-pair.crt
  systemctl enable --now ${UNITS}`;

/** Each is ordered as its real unit is, as far as these units and corosync go. */
const QUORUM_USERS = {
  pacemaker: "After=corosync.service\nRequires=corosync.service",
  dlm: "After=corosync.service\nRequires=corosync.service",
  "corosync-notifyd": "After=corosync.service\nRequires=corosync.service",
  "pve-ha-crm": "After=corosync.service pve-cluster.service pvedaemon.service",
  "pve-ha-lrm": "After=corosync.service pve-cluster.service pve-ha-crm.service pvedaemon.service",
  "pve-guests": "After=pvedaemon.service pve-ha-crm.service pve-ha-lrm.service",
};
const BYSTANDERS = {
  "pve-cluster": "Before=corosync.service",
  pvedaemon: "After=corosync.service pve-cluster.service",
  // Some guides add corosync here.
  sbd: "Before=pacemaker.service dlm.service corosync.service\nPartOf=corosync.service",
};

/** It looks at quorum when it would be stopping its last resource. */
const standIn = (name: string, order: string) => `
[Unit]
${order}
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/bin/true
ExecStop=/bin/sleep ${name in QUORUM_USERS ? 0.5 : 0}
ExecStop=-/bin/sh -c "corosync-quorumtool -s >/run/quorum-at-stop.${name}"`;

const INSTALL = "apt-get install --yes --no-install-recommends /run/castvote-*.deb";
const mainPid = (unit: string) => `$(systemctl show --value -p MainPID ${unit})`;

/** A host under systemd, on which stock's daemons run and ours wait in /run. */
async function bootOnStock(heuristic = "/usr/bin/ping -c 1 127.0.0.1") {
  const { host } = await bootHost();
  await host.run(["cp", ...(await Promise.all(OURS.map(packageFile))), "/run"]);
  await host.writeFile(CONF_FILE, confWith(heuristic));
  await host.writeFile("/run/probe.sh", readFileSync("test/cluster/tools/heuristic-probe.sh"));
  const sh = await bootSystemd(host);
  let journal = "";
  onTestFailed(() => console.error(journal));
  const status = async () => {
    journal = await sh("journalctl -n 60");
    return sh("corosync-qnetd-tool -lv || true; corosync-quorumtool -s || true");
  };
  // Corosync counts a killed daemon's vote for a while, so the arbitrator must show its ACK too.
  const expectVote = () =>
    eventually(status).toMatch(/Heuristics:\s+Pass[^]*Vote:.*\(ACK\)[^]*Quorate Qdevice/);
  await sh(STOCK_SETUP);
  return { sh, expectVote };
}

describeWith({ root: true, packages: [...STOCK, "systemd", "iputils-ping"] })("the units", () => {
  test("take over from running stock daemons, and always come back", SLOW, async () => {
    const { sh, expectVote } = await bootOnStock();
    const installed = await sh(INSTALL);
    expect(installed, await sh("journalctl -n 60")).not.toContain("is not running");
    await expectVote();
    expect(
      await sh(`readlink ${STOCK.map((unit) => `/proc/${mainPid(unit)}/exe`).join(" ")}`),
    ).toBe(OURS.map((name) => `/usr/lib/${name}/node\n`).join(""));
    expect(await sh(`systemd-analyze verify ${UNITS} 2>&1`)).toBe("");
    const security = "systemd-analyze security --offline=true";
    await sh(`${security} --threshold=20 /lib/systemd/system/corosync-qnetd.service`);

    await sh(`kill -KILL ${mainPid("corosync-qdevice")}; corosync-qnetd-tool -H`);
    const restarts = () => sh(`systemctl show --value -p NRestarts -p ActiveState ${UNITS}`);
    await eventually(restarts).toBe("1\nactive\n\n1\nactive\n");
    await expectVote();

    expect(await sh(`systemctl show --value -p OOMPolicy ${UNITS}`)).toBe("continue\n\ncontinue\n");
    expect(await sh("systemctl show --value -p LogRateLimitBurst corosync-qnetd")).toBe("200000\n");

    for (const [name, order] of Object.entries({ ...QUORUM_USERS, ...BYSTANDERS })) {
      await sh(`echo '${standIn(name, order)}' >/run/systemd/system/${name}.service`);
    }
    await sh("systemctl daemon-reload");
    // One transaction, as at shutdown. Where HA is off, nothing else orders the guests.
    for (const users of [Object.keys(QUORUM_USERS), ["pve-guests"]]) {
      const units = [...users, ...Object.keys(BYSTANDERS), "corosync"].map((u) => `${u}.service`);
      const target = `[Unit]\nWants=${units.join(" ")}\nPropagatesStopTo=${units.join(" ")}`;
      await sh(`echo '${target}' >/run/systemd/system/all.target
        systemctl daemon-reload; systemctl start all.target ${units.join(" ")}`);
      await expectVote();
      await sh("rm -f /run/quorum-at-stop.*; systemctl stop all.target");
      await eventually(() => sh("systemctl list-jobs")).toContain("No jobs");
      for (const name of users) {
        expect(await sh(`cat /run/quorum-at-stop.${name}`), name).toContain("Quorate Qdevice");
      }
    }
    expect(await sh("journalctl -o cat")).not.toContain("ordering cycle");
    await eventually(() => sh("journalctl -o cat")).toMatch(
      /Stopped corosync-qdevice[^\n]*castvote[^]*Stopping corosync\.service/,
    );
    await sh("systemctl start corosync");
    await expectVote();

    await sh(`mkdir -p /etc/sysconfig
      echo 'COROSYNC_QNETD_OPTIONS="-p 5404"' >/etc/sysconfig/corosync-qnetd
      systemctl restart corosync-qnetd`);
    expect(await sh("corosync-qnetd-tool -s")).toContain("*:5404");

    await sh(`systemctl stop ${UNITS}; dpkg --install /run/castvote-qnetd*.deb`);
    expect(await sh("systemctl is-active corosync-qnetd || true")).toBe("inactive\n");
  });

  test("treat heuristics, and each end of corosync, as stock's do", SLOW, async () => {
    const { sh, expectVote } = await bootOnStock("/bin/bash /run/probe.sh");
    const pidOfCorosync = () => sh(`echo ${mainPid("corosync")}`);
    const live = async () => {
      await expectVote();
      const inherited = (await sh("cat /run/probe; rm /run/probe")).split("\n");
      for (const end of [
        `kill -KILL ${mainPid("corosync")}`,
        "corosync-cfgtool -H",
        "systemctl restart corosync",
      ]) {
        const before = await pidOfCorosync();
        await sh(`systemctl reset-failed; ${end}`);
        await eventually(pidOfCorosync).not.toMatch(new RegExp(`^(0\n|${before})$`));
        await expectVote();
      }

      // A stop holds, and so does a failure to start, after one try.
      const starts = async () =>
        (await sh("journalctl -o cat -u corosync")).match(/^Starting /gm)!.length;
      for (const [end, tries] of [
        ["systemctl stop corosync", 0],
        [`mv ${CONF_FILE} /run; kill -KILL ${mainPid("corosync")}`, 1],
      ] as const) {
        await sh("systemctl reset-failed; systemctl start corosync-qdevice");
        await expectVote();
        const before = await starts();
        await sh(end);
        await eventually(starts).toBe(before + tries);
        await sleep(2500);
        expect([await starts(), await pidOfCorosync()], end).toEqual([before + tries, "0\n"]);
      }
      await sh(`mv /run/corosync.conf ${CONF_FILE}; systemctl start corosync`);
      return inherited;
    };

    const underStock = await live();
    await sh(`systemctl start corosync-qdevice; ${INSTALL}`);
    const underOurs = await live();
    await expectVote();
    expect(underStock.filter((line) => line.startsWith("can: "))).toHaveLength(6);
    // Stock's unit ignores what a heuristic sends there. Ours would not.
    expect(underOurs).toEqual(underStock.filter((line) => !line.includes("NOTIFY_SOCKET")));
    // The arbitrator need not wait out the vote of a corosync that has ended.
    const causes = (await sh("castvote events --json -c pair")).match(/"cause":"\w+"/g);
    expect(new Set(causes)).toEqual(new Set(['"cause":"released"']));
  });

  test(
    "restart a frozen daemon, not a waiting one, and back off from a mistake",
    SLOW,
    async () => {
      const { sh, expectVote } = await bootOnStock();
      const folder = "/run/systemd/system/corosync-qdevice.service.d";
      const show = (key: string) => sh(`systemctl show --value -p ${key} corosync-qdevice`);
      await sh(INSTALL);
      expect(await show("WatchdogUSec")).toBe("20s\n");
      await sh(`mkdir ${folder}; echo '[Service]\nWatchdogSec=2' >${folder}/short.conf
      systemctl daemon-reload; systemctl restart corosync-qdevice`);
      await expectVote();
      // Twice the device's timeout.
      expect(await show("WatchdogUSec")).toBe("8s\n");

      const before = await show("MainPID");
      const others = `${mainPid("corosync")} ${mainPid("corosync-qnetd")}`;
      await sh(`kill -STOP ${others}; sleep 9; kill -CONT ${others}`);
      await expectVote();
      expect(await show("MainPID")).toBe(before);

      await sh(`kill -STOP ${before}`);
      await eventually(() => show("NRestarts")).toBe("1\n");
      await expectVote();
      expect(await sh("journalctl -o cat")).toContain("Failed with result 'watchdog'");

      // A mistake in the flags of one, and a store that the other lacks.
      const states = () => sh(`systemctl show --value -p ActiveState ${UNITS}`);
      const retries = () => sh("systemctl list-units --plain --no-legend '*-retry.service'");
      const pause = () => sh("pgrep -ax sleep || true");
      const failToStart = async (verb: string) => {
        for (const unit of STOCK) {
          expect(await sh(`systemctl ${verb} ${unit} 2>&1 || true`)).toContain("failed because");
        }
      };
      await sh(`echo COROSYNC_QNETD_OPTIONS=-x >/etc/default/corosync-qnetd
      mv ${NODE_STORE} ${NODE_STORE}.away`);
      await failToStart("restart");
      await eventually(pause).toMatch(/(\d+ sleep (2|4|8|16|30)\n){2}/);
      await eventually(states).toBe("failed\n\nfailed\n");
      expect(await sh("journalctl -o cat")).toContain("This is tried again within 30 s");
      await failToStart("start");
      await sh(`echo '${standIn("pacemaker", QUORUM_USERS.pacemaker)}' \\
        >/run/systemd/system/pacemaker.service
      systemctl daemon-reload; systemctl start pacemaker`);
      expect(await retries()).toMatch(/qdevice-retry[^]*qnetd-retry/);
      await sh("systemctl stop corosync corosync-qnetd");
      await eventually(retries).toBe("");
      await failToStart("start");
      await sh(`systemctl stop ${UNITS}`);
      await eventually(retries).toBe("");

      // Once mended, both come back by themselves.
      await failToStart("start");
      await sh(`rm /etc/default/corosync-qnetd; mv ${NODE_STORE}.away ${NODE_STORE}`);
      await expectVote();
      await eventually(retries).toBe("");
    },
  );

  test("keep trying where no transient unit can be made", SLOW, async () => {
    const { sh, expectVote } = await bootOnStock();
    const said = (unit: string) => sh(`journalctl -o cat -u ${unit}`);
    const tries = async (unit: string) => (await said(unit)).split("tried again now").length - 1;
    const spoilAndStart = async () => {
      await sh(`echo COROSYNC_QNETD_OPTIONS=-x >/etc/default/corosync-qnetd
        echo COROSYNC_QDEVICE_OPTIONS=-x >/etc/default/corosync-qdevice`);
      // The job ends, so what is ordered after it goes ahead.
      for (const unit of STOCK) {
        expect(await sh(`timeout 20 systemctl restart ${unit} 2>&- || echo $?`)).toBe("1\n");
      }
    };
    await sh(`${INSTALL}
      mkdir -p /run/systemd/transient
      mount -t tmpfs -o size=4k,mode=755 full /run/systemd/transient
      head -c 4096 /dev/zero >/run/systemd/transient/filler`);

    await spoilAndStart();
    for (const unit of STOCK) {
      await eventually(() => tries(unit)).toBeGreaterThan(1);
      expect(await said(unit)).toContain("Check that /run is not full");
      expect(await said(unit)).not.toContain("within 30 s");
    }
    await sh("rm /etc/default/corosync-qnetd /etc/default/corosync-qdevice");
    await expectVote();

    await spoilAndStart();
    await sh("systemctl stop corosync corosync-qnetd");
    await eventually(() => sh("systemctl list-jobs")).toContain("No jobs");
    const before = await Promise.all(STOCK.map(tries));
    await sleep(7000);
    expect(await Promise.all(STOCK.map(tries))).toEqual(before);
    expect(await sh(`systemctl is-active ${UNITS} corosync || true`)).toMatch(
      /^((failed|inactive)\n){3}$/,
    );
  });
});
