import { expect, onTestFinished, test } from "vitest";
import { eventually, OURS, REPACK_STOCK, STORE } from "../deploy/support.js";
import { addressOf, ARBITRATOR_NUMBER, Lab } from "../lab/index.js";
import { LOCAL_VOTE } from "../lab/node.js";
import { packageFile } from "../lab/packages.js";
import { describeWith } from "../support/needs.js";
import { allowSsh, boot, type Booted, COROSYNC_LOG, followCorosync } from "./tools/booted.js";
import { CONF, JOIN_NEEDS, NO_DEVICE, stayedQuorate } from "./tools/joining.js";

const NEEDS = { root: true, packages: [...JOIN_NEEDS.packages, "pcs", "systemd"] };
const [OLD, NEW] = [addressOf(ARBITRATOR_NUMBER), addressOf(ARBITRATOR_NUMBER - 1)];
const QDEVICE = "corosync-qdevice";
const NODE_STORE = "/etc/corosync/qdevice/net/nssdb";
const LINKS = `cd /etc/systemd/system; find . -name ${QDEVICE}.service | sort`;
const STATE = `sha256sum ${CONF}*; find /etc/corosync | sort; ${LINKS}`;
const PID = `systemctl show --value -p MainPID ${QDEVICE}`;

const STOCK_STORE = `mkdir -p /etc/corosync/qnetd; corosync-qnetd-certutil -i -G
  chgrp -R coroqnetd ${STORE}`;
// pcsd must carry bytes that are not ASCII, and those that mean something in a form.
const NODE_SETUP = `sed -i '1i # Zürich & Genève: 100% a+b=c' ${CONF}
  mkdir /var/log/pcsd; echo hacluster:lab-password | chpasswd`;

const SBD_STAND_IN = `echo SBD_WATCHDOG_TIMEOUT=5 >/etc/default/sbd
  printf '[Service]\\nExecStart=/bin/sleep infinity\\n' >/run/systemd/system/sbd.service
  systemctl daemon-reload; systemctl start sbd`;

async function invite(arbitrator: Booted, address: string, flags = "") {
  const text = await arbitrator.sh(`castvote invite lab --address ${address} ${flags}`);
  return `${/^ +(castvote join \S+)$/m.exec(text)![1]} --yes --timeout 4000`;
}

async function bootPair() {
  const [qnetd, qdevice] = await Promise.all(OURS.map(packageFile));
  const lab = await Lab.create({
    arbitrator: "castvote",
    nodes: ["castvote", "castvote"],
    stores: false,
    tokenMs: 2000,
    conf: { ...NO_DEVICE, "quorum.two_node": 1 },
  });
  onTestFinished(() => lab.close());
  const spare = await lab.network.addHost("spare", ARBITRATOR_NUMBER - 1);
  await Promise.all(lab.nodes.map(followCorosync));
  const [old, fresh, first, second] = await Promise.all([
    boot(lab.qnetd.host, `${STOCK_STORE}; dpkg --install ${qnetd}`),
    boot(spare, `dpkg --install ${qnetd}`),
    boot(lab.node(1).host, `${NODE_SETUP}; dpkg --install ${qdevice}`),
    boot(
      lab.node(2).host,
      `${NODE_SETUP}; ${REPACK_STOCK}; dpkg --purge ${QDEVICE}; cp ${qdevice} /run/ours.deb`,
    ),
  ]);
  await Promise.all([
    ...[old, fresh].map(({ sh }) => sh("systemctl enable --now corosync-qnetd")),
    first.sh("systemctl start corosync pcsd"),
    second.sh(`systemd-run -u by-hand -p StandardError=append:${COROSYNC_LOG} corosync -f
      systemctl start pcsd`),
  ]);
  await lab.waitForPartitions({ quorate: [1, 2] });
  const hosts = [1, 2].map((n) => `node${n} addr=${addressOf(n)}`).join(" ");
  await first.sh(`pcs host auth ${hosts} -u hacluster -p lab-password`);
  return { lab, old, fresh, first, second };
}

describeWith(NEEDS)("joining with the packages, under systemd", () => {
  test("one run does it all, through pcsd or on stock's unit", { timeout: 600_000 }, async () => {
    const { lab, old, fresh, first, second } = await bootPair();
    const onBoth = (script: string) => Promise.all([first.sh(script), second.sh(script)]);
    const units = () => Promise.all([first.unit(QDEVICE), second.unit(QDEVICE)]);
    const votes = async () =>
      (await onBoth("corosync-quorumtool -s -i || true")).map((text) => LOCAL_VOTE.test(text));
    const expectRefusal = async (command: string, ...reasons: RegExp[]) => {
      const before = await onBoth(STATE);
      const text = await first.attempt(command);
      for (const reason of reasons) expect(text).toMatch(reason);
      expect(text).toMatch(/Nothing has changed .*\nexit 1\n$/);
      expect(await onBoth(STATE)).toEqual(before);
    };
    const original = await first.sh(`cat ${CONF}`);

    // The arbitrator writes its register, and can write nothing else of stock's store.
    const join = await invite(old, OLD);
    expect(await old.sh(`stat -c '%U %a' ${STORE}/register ${STORE}/register/*`)).toBe(
      "coroqnetd 750\ncoroqnetd 640\n",
    );
    for (const { sh, attempt } of [old, fresh]) {
      const pid = (await sh("systemctl show --value -p MainPID corosync-qnetd")).trim();
      expect(await sh(`ps -o user:9= -p ${pid}`)).toBe("coroqnetd\n");
      expect(await attempt(`nsenter -m -t ${pid} touch ${STORE}/probe`)).toContain("Read-only");
    }

    await first.sh(`systemctl mask ${QDEVICE}`);
    await second.sh(SBD_STAND_IN);
    await expectRefusal(
      join,
      /Node 1 \(node1\): corosync-qdevice.service is masked/,
      /Node 2 \(node2\): it lacks corosync-qdevice\./,
      /Node 2 \(node2\): .*SBD_WATCHDOG_TIMEOUT/,
    );
    await first.sh(`systemctl unmask ${QDEVICE}`);
    // SBD's file stays, as after the removal of its package, and must count for nothing.
    await second.sh(`systemctl stop sbd; rm /run/systemd/system/sbd.service
      dpkg --install /run/ours.deb; systemctl daemon-reload`);

    await expectRefusal(join, /Node 2 \(node2\): its corosync does not run as corosync.service/);
    await second.sh("systemctl stop by-hand");
    lab.node(2).timeline.note("ended", Date.now());
    await second.sh("systemctl enable --now corosync");
    await lab.waitForPartitions({ quorate: [1, 2] });
    let sinceMs = Date.now();

    // pcsd does not tell of a mask, which shows only when the unit is to be enabled.
    await second.sh(`systemctl mask ${QDEVICE}`);
    const masked = await first.attempt(join);
    expect(masked).toMatch(/Node 2 \(node2\): .*not masked[^]*exit 1\n$/);
    expect(await onBoth(`cat ${CONF}`)).toEqual([original, original]);
    await second.sh(`systemctl unmask ${QDEVICE}`);

    const joined = await first.sh(join);
    expect(joined).toContain("Node 2 (node2) is done through pcsd.");
    expect(joined).not.toContain("will not enable");
    expect(await votes()).toEqual([true, true]);
    expect(await units()).toEqual(["enabled active", "enabled active"]);
    // Where corosync does not start at boot, the daemon must not pull it in.
    const [withCorosync, atBoot] = ["corosync.service", "multi-user.target"].map(
      (unit) => `./${unit}.wants/${QDEVICE}.service\n`,
    );
    expect(await onBoth(LINKS)).toEqual([withCorosync, withCorosync + atBoot]);
    const [edited, copy] = await onBoth(`cat ${CONF}`);
    expect(copy).toBe(edited);
    expect(edited).toMatch(/^# Zürich & Genève: 100% a\+b=c\n/);
    expect(await second.sh(`cat ${CONF}.[0-9]*`)).toBe(original);
    for (const text of await onBoth("pcs quorum config; pcs quorum device status")) {
      expect(text).toMatch(
        new RegExp(`Model: net\n +algorithm: ffsplit\n +host: ${OLD}\n[^]*State:\\s+Connected`),
      );
    }

    const settled = await onBoth(`${STATE}; ${PID}`);
    expect(await first.sh(join)).toContain("There is nothing to do.");
    expect(await onBoth(`${STATE}; ${PID}`)).toEqual(settled);
    expect(stayedQuorate(lab, [1, 2], sinceMs)).toBe(true);

    // The node that pcsd set up carries on alone, and the other's daemon returns with its corosync.
    await lab.unplug(1);
    await lab.waitForPartitions({ quorate: [2], inquorate: [[1]] });
    await first.sh("systemctl stop corosync");
    expect(await first.unit(QDEVICE)).toBe("enabled inactive");
    await lab.plug(1);
    await first.sh("systemctl start corosync");
    await lab.waitForPartitions({ quorate: [1, 2] });
    await eventually(votes).toEqual([true, true]);
    expect(lab.doubleQuorumMs()).toBe(0);
    sinceMs = Date.now();

    // From the other side, pcsd meets a node whose corosync is not enabled.
    const move = await invite(fresh, NEW);
    const moved = await second.sh(move);
    expect(moved).toMatch(/Warning: Node 1 \(node1\): .*pcsd will not enable/);
    expect(await votes()).toEqual([true, true]);
    expect(await old.sh("corosync-qnetd-tool -l")).toBe("");
    expect(await fresh.sh("castvote clusters")).toContain("nodes 1, 2 connected");
    expect(await units()).toEqual(["disabled active", "enabled active"]);
    expect(await first.sh(move)).toContain("Enable qdevice on node 1 (node1).");
    expect(await onBoth(LINKS)).toEqual([withCorosync, withCorosync + atBoot]);

    await fresh.sh("castvote revoke lab --yes; systemctl restart corosync-qnetd");
    const thisRun =
      "_SYSTEMD_INVOCATION_ID=$(systemctl show --value -p InvocationID corosync-qnetd)";
    await eventually(() => fresh.sh(`journalctl -o cat ${thisRun}`)).toContain("shut out");
    await eventually(votes).toEqual([false, false]);
    expect(await fresh.sh("castvote clusters")).toMatch(/revoked at .*; not connected/);

    const expectLeft = async (flags: RegExp) => {
      expect(await onBoth(`cat ${CONF}`)).toEqual([original, original]);
      expect(await units()).toEqual(["disabled inactive", "disabled inactive"]);
      expect(await onBoth(`${LINKS}; test ! -e ${NODE_STORE}`)).toEqual(["", ""]);
      for (const text of await onBoth("corosync-quorumtool -s")) expect(text).toMatch(flags);
    };
    await first.sh("castvote leave --yes");
    await expectLeft(/Flags: +2Node Quorate WaitForAll *\n/);

    const back = await invite(old, OLD, "--existing");
    await second.sh("pcs pcsd deauth");
    expect(await first.sh(`${back} --dry-run`)).toMatch(/no way to node 2 .*"pcs host auth"/);

    // Stock's daemon, over ssh, with an init script on which a plain "systemctl enable" fails.
    await second.sh(`dpkg --purge castvote-qdevice; dpkg --install /run/${QDEVICE}.deb
      systemctl disable --now ${QDEVICE}; rm -f /etc/rc?.d/*${QDEVICE}
      sed -i 's/^# Default-Start:.*/# Default-Start:/' /etc/init.d/${QDEVICE}`);
    expect(await second.attempt(`systemctl enable ${QDEVICE}`)).toMatch(/no runlevels[^]*exit 1/);
    await allowSsh(first, second);
    expect(await first.sh(back)).toContain("with stock's programs");
    expect(await votes()).toEqual([true, true]);
    expect(await units()).toEqual(["enabled active", "enabled active"]);
    expect(await second.sh(`readlink /proc/$(${PID})/exe`)).toBe(`/usr/sbin/${QDEVICE}\n`);
    await first.sh("castvote leave --yes");
    await expectLeft(/Total votes: +2\nQuorum: +1 *\nFlags: +2Node Quorate WaitForAll *\n/);
    await lab.unplug(1);
    await lab.waitForPartitions({ quorate: [2] });

    expect(stayedQuorate(lab, [1, 2], sinceMs)).toBe(true);
  });
});
