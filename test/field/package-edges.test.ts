import { basename } from "node:path";
import { expect, test } from "vitest";
import { boot } from "../cluster/tools/booted.js";
import { needsWith } from "../cluster/tools/installed.js";
import { becomeRpmSystem, commandsOf, RPM_TOOLS } from "../deploy/rpm-system.js";
import { bootHost, REPACK_STOCK, STORE } from "../deploy/support.js";
import { builtPackages } from "../lab/packages.js";
import { describeWith } from "../support/needs.js";
import { emulate } from "./foreign-libraries.js";

const UNIT = "corosync-qnetd";
const DEFAULTS = `/etc/sysconfig/${UNIT}`;
const CA = `sha256sum ${STORE}/qnetd-cacert.crt ${STORE}/key4.db`;
const MAKE_CA = `mkdir -p /etc/corosync/qnetd; corosync-qnetd-certutil -i -G
  chown -R coroqnetd: /etc/corosync/qnetd`;
const RUNNING = `readlink /proc/$(systemctl show --value -p MainPID ${UNIT})/exe`;
const AGENT = `OCF_ROOT=/usr/lib/ocf OCF_RESOURCE_INSTANCE=arbiter /usr/lib/ocf/resource.d/heartbeat/${UNIT}`;

async function bootWith(file: string, prepare: string) {
  const { host } = await bootHost();
  const booted = await boot(host, `cp ${file} /run\n${prepare}`);
  return { ...booted, ours: `/run/${basename(file)}` };
}

describeWith(needsWith("systemd", "resource-agents", "qemu-user-static", ...RPM_TOOLS))(
  "the packages",
  () => {
    test.for(["Red Hat", "SUSE"] as const)(
      "plain rpm keeps an arbitrator on %s",
      async (system) => {
        const prepare = `${MAKE_CA}\n${becomeRpmSystem(system, UNIT)}`;
        const { sh, attempt, unit, ours } = await bootWith(
          (await builtPackages("rpm")).qnetd,
          prepare,
        );
        const goBack = `rpm -U --oldpackage /run/repository/${UNIT}*.rpm`;
        // A link to a file that was saved with CRLF.
        await sh(`printf 'COROSYNC_QNETD_OPTIONS="-p 5404"\\r\\n' >/etc/flags
      ln -sf ../flags ${DEFAULTS}; systemctl enable --now ${UNIT}`);
        const store = await sh(CA);
        const expectRunning = async (program: string) => {
          expect(await sh(RUNNING)).toMatch(new RegExp(`${program}\n$`));
          expect(await sh("corosync-qnetd-tool -s")).toContain(":5404");
          expect(await sh(`readlink ${DEFAULTS}; ${CA}`)).toBe(`../flags\n${store}`);
        };
        for (const [step, program] of [
          [`rpm -U ${ours}`, "node"],
          [goBack, UNIT],
          [`${commandsOf(system).install} ${ours}`, "node"],
          [goBack, UNIT],
          // As if the transaction was cut short before its last script, and then repeated.
          [`rpm -U --noposttrans ${ours}; rpm -U --replacepkgs ${ours}`, "node"],
        ] as const) {
          expect(await attempt(`{ ${step}; }`), step).toMatch(/exit 0\n$/);
          await expectRunning(program);
        }

        await sh(`rpm -e ${UNIT}; echo stale >${DEFAULTS}.castvote-kept`);
        expect(await sh(`rpm -U ${ours}`)).toContain("is not running");
        expect(await unit(UNIT)).toBe("disabled inactive");
        await sh(`systemctl start ${UNIT}`);
        await expectRunning("node");

        await sh(`${goBack}; systemctl mask --now ${UNIT}; rpm -U ${ours}`);
        expect(await unit(UNIT)).toBe("masked inactive");

        await sh(`systemctl unmask ${UNIT}; ${goBack}; ${AGENT} start >/dev/null 2>&1`);
        expect(await sh(`rpm -U ${ours}`)).toContain("still the old program");
        await sh(
          `${AGENT} monitor; ${AGENT} stop; ${AGENT} start >/dev/null 2>&1; ${AGENT} monitor`,
        );
        expect(await sh(`readlink /proc/$(cat /run/${UNIT}/*-arbiter.pid)/exe`)).toMatch(/node\n$/);
      },
    );

    test("a deb leaves the arbitrator to its resource agent, even with an enabled unit", async () => {
      const prepare = `${REPACK_STOCK}\n${MAKE_CA}`;
      const { sh, unit, ours } = await bootWith((await builtPackages("deb")).qnetd, prepare);
      await sh(`systemctl enable ${UNIT}; ${AGENT} start >/dev/null 2>&1`);
      expect(await sh(`dpkg --install ${ours}`)).toContain("still the old program");
      expect(await unit(UNIT)).toBe("enabled inactive");
      await sh(`${AGENT} monitor`);
    });

    test("dnf installs the aarch64 RPMs into a scratch root, where they run", async () => {
      const { qnetd, qdevice } = await builtPackages("rpm", "arm64");
      const { host, sh } = await bootHost();
      const libraries = ["libstdc++6", "libcmap4", "libcpg4", "libvotequorum8"];
      await emulate([host], { architecture: "arm64", emulator: "aarch64", packages: libraries });
      // The root is a second view of the host's private system, with an empty /run and no /proc.
      await sh(`${becomeRpmSystem("Red Hat", UNIT)}
      rpm -e --noscripts ${UNIT}; userdel coroqnetd; rm -rf /etc/corosync/q*
      mkdir -p /run/root/run /run/root/tmp; cp -d /bin /sbin /lib /lib64 /run/root
      for name in usr etc var dev; do mkdir /run/root/$name; mount --rbind /$name /run/root/$name; done`);
      const printed = await sh(`dnf --assumeyes --nogpgcheck --releasever 9 --forcearch aarch64 \
      --disablerepo '*' --installroot /run/root install ${qnetd} ${qdevice} 2>&1`);
      expect(printed).toContain("systemd is not running here");
      expect(printed).not.toMatch(/scriptlet failed/);
      expect(await sh(`stat -c %U ${STORE}/key4.db; systemctl is-enabled ${UNIT}`)).toBe(
        "coroqnetd\nenabled\n",
      );

      await sh(
        `install -d -o coroqnetd /run/${UNIT}; runuser -u coroqnetd -- env -i /usr/bin/${UNIT}`,
      );
      expect(await sh("corosync-qnetd-tool -s")).toContain("*:5403");
      expect(await sh(`cat /proc/$(cat /run/${UNIT}/*.pid)/maps`)).toContain("aarch64-linux-gnu");
      // It gets as far as asking corosync, through the binding.
      expect(await sh("timeout 15 corosync-qdevice -f 2>&1 || true")).toContain(
        "corosync is not running",
      );
      await sh("rpm --root /run/root --erase corosync-qnetd corosync-qdevice");
      expect(await sh(`find /usr -name '*castvote*'; ls ${STORE}/key4.db`)).toBe(
        `${STORE}/key4.db\n`,
      );
    });
  },
);
