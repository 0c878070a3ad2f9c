import { expect, onTestFailed, test } from "vitest";
import { bootHost, eventually, OURS, SLOW, STOCK, STORE } from "../deploy/support.js";
import { bootSystemd } from "../deploy/systemd.js";
import { packageFile } from "../lab/packages.js";
import { describeWith } from "../support/needs.js";

const NODE_STORE = "/etc/corosync/qdevice/net/nssdb";
const UNITS = STOCK.map((name) => `${name}.service`).join(" ");

// The second node never starts, so the first is quorate only with the arbitrator's vote.
const CONF = `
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
    heuristics {\n mode: sync\n exec_ping: /usr/bin/ping -c 1 127.0.0.1\n}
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

/** Has Pacemaker's ordering, and looks at quorum when it would be stopping its last resource. */
const SLOW_PACEMAKER = `
[Unit]
After=corosync.service
Requires=corosync.service
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStop=/bin/sleep 2
ExecStop=-/bin/sh -c "corosync-quorumtool -s >/run/quorum-at-stop"`;

describeWith({ root: true, packages: [...STOCK, "systemd", "iputils-ping"] })("the units", () => {
  test("take over from running stock daemons, and always come back", SLOW, async () => {
    const { host } = await bootHost();
    await host.run(["cp", ...(await Promise.all(OURS.map(packageFile))), "/run"]);
    await host.writeFile("/etc/corosync/corosync.conf", CONF);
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
    const mainPid = (unit: string) => `$(systemctl show --value -p MainPID ${unit})`;

    await sh(STOCK_SETUP);
    const installed = await sh("apt-get install --yes --no-install-recommends /run/castvote-*.deb");
    expect(installed, await sh("journalctl -n 60")).not.toContain("is not running");
    await expectVote();
    expect(
      await sh(`readlink ${STOCK.map((unit) => `/proc/${mainPid(unit)}/exe`).join(" ")}`),
    ).toBe(OURS.map((name) => `/usr/lib/${name}/node\n`).join(""));
    expect(await sh(`systemd-analyze verify ${UNITS} 2>&1`)).toBe("");
    const security = "systemd-analyze security --offline=true";
    await sh(`${security} --threshold=20 /lib/systemd/system/corosync-qnetd.service`);
    await sh(`${security} --threshold=70 /lib/systemd/system/corosync-qdevice.service`);

    await sh(`kill -KILL ${mainPid("corosync-qdevice")}; corosync-qnetd-tool -H`);
    const restarts = () => sh(`systemctl show --value -p NRestarts -p ActiveState ${UNITS}`);
    await eventually(restarts).toBe("1\nactive\n\n1\nactive\n");
    await expectVote();

    expect(await sh(`systemctl show --value -p OOMPolicy ${UNITS}`)).toBe("continue\n\ncontinue\n");
    expect(await sh("systemctl show --value -p LogRateLimitBurst corosync-qnetd")).toBe("200000\n");

    await sh(`echo '${SLOW_PACEMAKER}' >/run/systemd/system/pacemaker.service
      systemctl daemon-reload; systemctl start pacemaker; systemctl stop corosync`);
    expect(await sh("cat /run/quorum-at-stop")).toContain("Quorate Qdevice");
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
});
