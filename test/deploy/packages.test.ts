import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { PACKAGES } from "../../deploy/package/packages.js";
import { dpkg, installPackages, packageFile } from "../lab/packages.js";
import { describeWith } from "../support/needs.js";
import { APT, bootHost, OURS, REPACK_STOCK, SLOW, STOCK, STORE } from "./support.js";

const ENABLED =
  "find /etc/systemd/system -name 'corosync-q*' -path '*/multi-user.*' -printf '%f\n'";
const STATE = `sha256sum ${STORE}/* /etc/default/corosync-q*; stat -c '%n %U:%G %a' ${STORE}/*
  id coroqnetd; ${ENABLED}`;

describeWith({ root: true, packages: [...STOCK, "lintian", "man-db"] })("the packages", () => {
  test("swapping and purging, either way, keep the store and the settings", SLOW, async () => {
    const { host, sh } = await bootHost();
    await sh(`${REPACK_STOCK}
      mkdir -p /etc/corosync/qnetd; corosync-qnetd-certutil -i -G
      echo 'COROSYNC_QNETD_OPTIONS="-p 5404"' >>/etc/default/corosync-qnetd
      echo 'COROSYNC_QDEVICE_OPTIONS="-d"' >>/etc/default/corosync-qdevice
      systemctl disable corosync-qnetd; systemctl enable corosync-qdevice`);
    expect(await sh(ENABLED)).toBe("corosync-qdevice.service\n");
    const before = await sh(STATE);
    const stockFiles = STOCK.map((name) => `/run/${name}.deb`).join(" ");
    const ourFiles = (await Promise.all(OURS.map(packageFile))).join(" ");
    const apt = `${APT} install`;
    const steps = [
      [`${apt} ${ourFiles}`, "castvote-qnetd"],
      [`${apt} ${stockFiles}`, "corosync-qnetd"],
      [`dpkg --purge ${OURS.join(" ")}`, "corosync-qnetd"],
      [`dpkg --install ${ourFiles}`, "castvote-qnetd"],
      [`dpkg --purge ${STOCK.join(" ")}`, "castvote-qnetd"],
      [`dpkg --install ${ourFiles}`, "castvote-qnetd"],
    ];
    for (const [step, owner] of steps) {
      await sh(step);
      expect(await sh(STATE), step).toBe(before);
      expect(await sh("dpkg -S /usr/bin/corosync-qnetd"), step).toMatch(`${owner}: `);
      await sh("ls /lib/systemd/system/corosync-qnetd.service");
    }
    expect(await sh(`dpkg --audit; dpkg --verify ${OURS.join(" ")}`)).toBe("");

    const store = await sh(`sha256sum ${STORE}/*`);
    await dpkg(host, "--purge", ...OURS);
    expect(await sh(`sha256sum ${STORE}/*`)).toBe(store);
    const leftOver = `find /usr/bin /usr/sbin /etc/default /etc/systemd -name '*castvote*' -o -name 'corosync-q[nd]*'`;
    expect(await sh(`${leftOver}; dpkg-divert --list '*corosync*'`)).toBe("");
  });

  test("a first install gives a working arbitrator, and no store on the node", SLOW, async () => {
    const { host, sh } = await bootHost();
    await dpkg(host, "--purge", ...STOCK);
    await sh("deluser --quiet --system coroqnetd");
    await installPackages(host, ...OURS);
    expect(await sh(ENABLED)).toBe("corosync-qnetd.service\n");
    // crmsh needs the folder above the node's store, and Proxmox that there is no store.
    expect(await sh("cd /etc/corosync; ls; find qdevice/*")).toBe("qdevice\nqnetd\nqdevice/net\n");
    expect(await sh("find /usr/lib/castvote-* -name '*.node' | cut -d/ -f4")).toBe(
      "castvote-qdevice\n",
    );

    await sh(`install -d -o coroqnetd /run/corosync-qnetd
      runuser -u coroqnetd -- env -i /usr/bin/corosync-qnetd`);
    expect(await sh("env -i /usr/bin/corosync-qnetd-tool -s")).toContain("*:5403");
    expect(await sh("ps -eo user:9,comm")).toContain("coroqnetd corosync-qnetd\n");
    await sh(`env -i /usr/sbin/corosync-qdevice-net-certutil -i -c ${STORE}/qnetd-cacert.crt`);
    expect(await sh("env -i /usr/bin/castvote --help")).toContain("demo");
    for (const program of PACKAGES.flatMap(({ programs }) => programs)) {
      expect(await sh(`man corosync-${program}`)).toContain("castvote");
    }
    await sh(
      "cd /usr/share/castvote-qnetd; ls prometheus/castvote.rules.yml grafana/castvote.json",
    );
    expect(await sh("man castvote")).toContain("demo");

    await sh("rm /lib/systemd/system/corosync-qnetd.service; dpkg-reconfigure castvote-qnetd");
    expect(await sh("dpkg --verify castvote-qnetd")).toBe("");

    await sh(`rm ${STORE}/*; mkdir ${STORE}/register; dpkg-reconfigure castvote-qnetd`);
    expect(await sh(`ls ${STORE}`)).toContain("qnetd-cacert.crt");
  });

  test("the empty packages answer to stock's names, and keep stock away", SLOW, async () => {
    const { host, sh } = await bootHost();
    await sh(REPACK_STOCK);
    await dpkg(host, "--purge", ...STOCK);
    await installPackages(host, ...OURS);
    const ask = ["dpkg-query", "--status", ...STOCK];
    expect((await host.tryRun(ask)).status).toBe(1);
    const store = await sh(`sha256sum ${STORE}/*`);

    await sh("dpkg --install /usr/share/castvote-*/stock-name.deb");
    expect((await host.tryRun(ask)).status).toBe(0);
    expect(await sh("apt-get --simulate full-upgrade")).not.toMatch(/(corosync|castvote)-q/);
    await installPackages(host, "castvote-qnetd");

    await sh(`${APT} remove ${STOCK.join(" ")}
      ${APT} install -o Dpkg::Options::=--force-confold /run/corosync-q*.deb`);
    expect(await sh("dpkg -S /usr/bin/corosync-qnetd")).toMatch("corosync-qnetd: ");
    expect(await sh(`sha256sum ${STORE}/*`)).toBe(store);
  });

  test("an empty package over stock's record takes nothing when it is purged", SLOW, async () => {
    const { sh } = await bootHost();
    // The node's settings are on storage that is not mounted.
    await sh(`mkdir -p /etc/corosync/qnetd; corosync-qnetd-certutil -i -G
      echo 'COROSYNC_QNETD_OPTIONS="-p 5404"' >>/etc/default/corosync-qnetd
      ln -sf /srv/away/flags /etc/default/corosync-qdevice`);
    const state = `sha256sum ${STORE}/* /etc/default/corosync-qnetd; readlink /etc/default/corosync-qdevice`;
    const before = await sh(state);
    const ourFiles = (await Promise.all(OURS.map(packageFile))).join(" ");
    expect(await sh(`dpkg --install ${ourFiles}`)).toContain("because systemd is not running");
    await sh(
      `dpkg --install /usr/share/castvote-*/stock-name.deb; dpkg --purge ${STOCK.join(" ")}`,
    );
    expect(await sh(state)).toBe(before);
  });

  // It reads every string in the bundled Node, which is slow.
  test.for(OURS)("lintian has no error or warning for %s", { timeout: 600_000 }, async (name) => {
    const check = ["--allow-root", "--fail-on", "error,warning", await packageFile(name)];
    expect((await promisify(execFile)("lintian", check)).stdout).toBe("");
  });
});
