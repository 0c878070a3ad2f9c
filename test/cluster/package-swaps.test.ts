import { basename } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { becomeRpmSystem, commandsOf, RPM_TOOLS } from "../deploy/rpm-system.js";
import { APT, eventually, REPACK_STOCK, STORE } from "../deploy/support.js";
import { Lab } from "../lab/index.js";
import { LOCAL_VOTE } from "../lab/node.js";
import { builtPackages, releasedPackages } from "../lab/packages.js";
import { RELEASE_COMMIT } from "../lab/release.js";
import { describeWith } from "../support/needs.js";
import { boot, followCorosync } from "./tools/booted.js";
import { needsWith } from "./tools/installed.js";
import { stayedQuorate } from "./tools/joining.js";

const SLOW = { timeout: 900_000 };
const DAEMONS = ["qnetd", "qdevice", "qdevice"] as const;
const STORES = `find /etc/corosync/q* -type f | sort | xargs sha256sum`;

/** Stock's packages under systemd, on an arbitrator and two nodes. Each has a flag of its own. */
async function bootOnStock(settingsFolder: string, prepare: (index: number) => string) {
  const lab = await Lab.create({ arbitrator: "stock", nodes: ["stock", "stock"], tokenMs: 3000 });
  onTestFinished(() => lab.close());
  await Promise.all(lab.nodes.map(followCorosync));
  const hosts = await Promise.all(
    [lab.qnetd, ...lab.nodes].map(async ({ host }, index) => {
      const daemon = DAEMONS[index]!;
      const [unit, settings] = [`corosync-${daemon}`, `${settingsFolder}/corosync-${daemon}`];
      const { sh } = await boot(
        host,
        `${prepare(index)}
        echo 'COROSYNC_${daemon.toUpperCase()}_OPTIONS="-S local_socket_backlog=11"' >>${settings}
        [ ! -d ${STORE} ] || chown -R coroqnetd: /etc/corosync/qnetd`,
      );
      const state = () => sh(`${STORES}; cat ${settings}; systemctl is-enabled ${unit}`);
      /** Under systemd the host has a /tmp of its own. */
      const fetch = async (file: string) => {
        await host.run(["cp", file, "/run"]);
        return `/run/${basename(file)}`;
      };
      return { sh, index, daemon, unit, settings, state, fetch };
    }),
  );
  for (const { sh } of hosts.slice(1)) await sh("systemctl start corosync");
  const sinceMs = await lab.waitForPartitions({ quorate: [1, 2] });
  for (const { sh, unit } of hosts) await sh(`systemctl enable --now ${unit}`);

  // Corosync shows an old vote for a while, so the arbitrator must list both nodes as well.
  const expectVote = async () => {
    await eventually(() => hosts[0]!.sh("corosync-qnetd-tool -l || true")).toMatch(
      /Vote:.*\bACK[^]*Vote:.*\bACK/,
    );
    for (const { sh } of hosts.slice(1)) {
      await eventually(() => sh("corosync-quorumtool -s -i")).toMatch(LOCAL_VOTE);
    }
    expect(stayedQuorate(lab, [1, 2], sinceMs), lab.report()).toBe(true);
  };
  await expectVote();

  type Booted = (typeof hosts)[number];
  /** Runs `command`, after which `program` must be running, with everything else as it was. */
  const swap = async ({ sh, unit, state }: Booted, command: string, program: string | RegExp) => {
    const before = await state();
    const printed = await sh(`{ ${command}; } 2>&1`);
    expect(printed).not.toMatch(/is not running|scriptlet failed/);
    const process = `/proc/$(systemctl show --value -p MainPID ${unit})`;
    expect(await sh(`readlink ${process}/exe`), printed).toMatch(program);
    expect(await sh(`tr '\\0' '\\n' <${process}/environ; readlink ${process}/exe`)).toMatch(
      /_OPTIONS=-S local_socket_backlog=11\n[^]*(?<!\(deleted\))\n$/,
    );
    expect(await state(), printed).toBe(before);
    await expectVote();
  };
  return { lab, hosts, swap };
}

describeWith({ ...needsWith("systemd"), commit: RELEASE_COMMIT })("the debs", () => {
  test("take a live cluster from stock by way of the first release, and back", SLOW, async () => {
    const [released, today] = [await releasedPackages(), await builtPackages("deb")];
    const { hosts, swap } = await bootOnStock("/etc/default", () => REPACK_STOCK);
    const [arbitrator, first] = [hosts[0]!, hosts[1]!];
    for (const debs of [released, today]) {
      for (const host of [arbitrator, first]) {
        await swap(
          host,
          `${APT} install ${await host.fetch(debs[host.daemon])}`,
          `/usr/lib/castvote-${host.daemon}/node\n`,
        );
      }
    }
    expect(await first.sh("castvote status")).toContain("OK");

    // The machine's Node need not be Debian's.
    const portable = await arbitrator.fetch((await builtPackages("deb", "all")).qnetd);
    await arbitrator.sh(`[ -e /usr/bin/node ] || cp ${process.execPath} /usr/bin/node`);
    await swap(arbitrator, `dpkg --force-depends --install ${portable}`, /^\/usr\/bin\/node\n/);

    const keepSettings = `${APT} install -o Dpkg::Options::=--force-confold`;
    await swap(arbitrator, `${keepSettings} /run/corosync-qnetd.deb`, "bin/corosync-qnetd");
    const back = `${keepSettings} /run/corosync-qdevice.deb; systemctl start corosync-qdevice`;
    await swap(first, back, "sbin/corosync-qdevice");
  });
});

describeWith(needsWith("systemd", ...RPM_TOOLS))("the RPMs", () => {
  test("take a live cluster from stock and back, and then go and come", SLOW, async () => {
    const rpms = await builtPackages("rpm");
    const distributions = ["Red Hat", "Red Hat", "SUSE"] as const;
    const { lab, hosts, swap } = await bootOnStock("/etc/sysconfig", (index) =>
      becomeRpmSystem(distributions[index]!, `corosync-${DAEMONS[index]}`),
    );
    const tools = distributions.map(commandsOf);
    const ours = (daemon: string) => `/usr/libexec/castvote-${daemon}/node\n`;

    for (const host of hosts) {
      const { sh, index, daemon, unit, settings } = host;
      await swap(host, `${tools[index]!.install} ${await host.fetch(rpms[daemon])}`, ours(daemon));
      await sh(`${tools[index]!.update}; rpm --verify ${unit}`);
      // This is what crmsh asks.
      expect(await sh(`rpm -q ${unit}`)).toContain(".castvote.");
      expect(await sh(`ls ${settings}*`)).toBe(`${settings}\n`);
      expect(await sh("env -i /usr/bin/castvote status; man castvote")).toMatch(/OK[^]*demo/);
    }
    const [arbitrator, first] = [hosts[0]!, hosts[1]!];
    await first.sh("ls /etc/systemd/system/corosync.service.wants/corosync-qdevice.service");
    await swap(first, `rpm --upgrade --replacepkgs /run/*castvote*.rpm`, ours("qdevice"));

    for (const host of hosts) {
      await swap(host, `${tools[host.index]!.goBack} ${host.unit}`, `bin/${host.unit}\n`);
      expect(await host.sh("find /usr -path '*castvote*'")).toBe("");
    }

    const { sh } = arbitrator;
    const store = await sh(STORES);
    await sh(`${tools[0]!.install} /run/*castvote*.rpm; ${tools[0]!.remove} corosync-qnetd`);
    expect(await sh(STORES)).toBe(store);
    const leftOver = "find /usr /etc/systemd -name '*castvote*' -o -name corosync-qnetd.service";
    expect(await sh(`${leftOver}; pgrep corosync-qnetd || true`)).toBe("");

    // A new host, with both packages.
    await arbitrator.fetch(rpms.qdevice);
    await sh(`rm -r /etc/corosync/qnetd /etc/sysconfig/corosync-q*; userdel coroqnetd
      ${tools[0]!.install} /run/*castvote*.rpm`);
    expect(await sh("ls /etc/corosync; systemctl is-enabled corosync-qdevice || true")).toBe(
      "qdevice\nqnetd\ndisabled\n",
    );
    await sh(`${tools[0]!.remove} corosync-qdevice; systemctl is-enabled corosync-qnetd`);
    expect(await sh("ls /etc/sysconfig | grep corosync")).toBe("corosync-qnetd\n");
    expect(await sh("castvote invite other --address 192.0.2.10")).toContain("castvote join");
    expect(lab.doubleQuorumMs()).toBe(0);
  });
});
