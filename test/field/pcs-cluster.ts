/** A cluster that pcs manages: our packages, systemd, Pacemaker, and pcsd on every host. */
import { expect, onTestFinished } from "vitest";
import { boot, type Booted, followCorosync } from "../cluster/tools/booted.js";
import { NODE_STORE } from "../cluster/tools/installed.js";
import { CONF, NO_DEVICE, stayedQuorate } from "../cluster/tools/joining.js";
import { eventually, OURS } from "../deploy/support.js";
import { addressOf, ARBITRATOR_NUMBER, Lab } from "../lab/index.js";
import { packageFile } from "../lab/packages.js";

export const QDEVICE = "corosync-qdevice";
export const PID = `systemctl show --value -p MainPID ${QDEVICE}`;
export const LOGIN = "-u hacluster -p lab-password";
const HOSTS = [
  "127.0.0.1 localhost",
  `${addressOf(ARBITRATOR_NUMBER)} arbiter arbitrator`,
  ...[1, 2, 3].map((number) => `${addressOf(number)} node${number}`),
].join("\n");

// A mount, because a container's /etc/hosts is not covered by the host's private /etc.
const PCSD_SETUP = `echo '${HOSTS}' >/run/hosts; mount -n --bind /run/hosts /etc/hosts
  mkdir /var/log/pcsd; echo hacluster:lab-password | chpasswd`;
// Booting drops the units in /lib that are not corosync's or pcsd's.
const PACEMAKER_SETUP = `install -D -t /usr/local/lib/systemd/system /lib/systemd/system/pacemaker.service
  install -d -o hacluster -g haclient /var/log/pacemaker /var/lib/pacemaker \\
    /var/lib/pacemaker/cib /var/lib/pacemaker/pengine /var/lib/pacemaker/cores`;

/** A pcs cluster of two nodes with no quorum device, an arbitrator, and perhaps a spare host. */
export async function bootCluster(hostCount: 2 | 3) {
  const [qnetd, qdevice] = await Promise.all(OURS.map(packageFile));
  const lab = await Lab.create({
    arbitrator: "castvote",
    nodes: Array.from({ length: hostCount }, () => "castvote"),
    listed: [1, 2],
    stores: false,
    tokenMs: 3000,
    conf: { ...NO_DEVICE, "quorum.two_node": 1 },
  });
  onTestFinished(() => lab.close());
  await Promise.all(lab.nodes.map(followCorosync));
  const [arbiter, ...nodes] = await Promise.all([
    boot(lab.qnetd.host, `${PCSD_SETUP}; dpkg --install ${qnetd}`),
    ...lab.nodes.map(({ host }) =>
      boot(host, `${PCSD_SETUP}; ${PACEMAKER_SETUP}; dpkg --install ${qdevice}`),
    ),
  ]);
  const [first, second] = nodes as [Booted, Booted];
  await nodes[2]?.sh(`rm ${CONF}`);
  await Promise.all([
    arbiter.sh("systemctl enable --now corosync-qnetd pcsd"),
    ...nodes.map(({ sh }) => sh("systemctl start pcsd")),
  ]);
  await first.sh(`pcs host auth node1 node2 ${LOGIN}
    pcs cluster enable --all; pcs cluster start --all`);
  await lab.waitForPartitions({ quorate: [1, 2] });

  const on = (numbers: number[], script: string) =>
    Promise.all(numbers.map((number) => nodes[number - 1]!.sh(script)));
  const expectOn = async (numbers: number[], script: string, pattern: RegExp) => {
    for (const text of await on(numbers, script)) expect(text).toMatch(pattern);
  };
  /** Corosync counts the arbitrator's votes on each of these nodes. */
  const expectVotes = async (numbers: number[], total: number) => {
    const pattern = new RegExp(
      `Expected votes: +${total}\n.*\nTotal votes: +${total}\n[^]*\\sA,V,\\w+ .*\\(local\\)`,
    );
    for (const number of numbers) {
      await eventually(() => nodes[number - 1]!.attempt("corosync-quorumtool -s")).toMatch(pattern);
    }
    await expectOn(numbers, `systemctl is-enabled ${QDEVICE}; ${PID}`, /^enabled\n[1-9]/);
  };
  const expectNoDevice = async () => {
    expect([await first.unit(QDEVICE), await second.unit(QDEVICE)]).toEqual([
      "disabled inactive",
      "disabled inactive",
    ]);
    await on([1, 2], `test ! -e ${NODE_STORE}`);
    const leftovers = `find /etc/systemd/system -name '${QDEVICE}*'; grep device ${CONF} || true`;
    expect(await on([1, 2], leftovers)).toEqual(["", ""]);
    await expectOn([1, 2], "corosync-quorumtool -s", /Quorum: +1 *\nFlags: +2Node Quorate/);
    await eventually(() => arbiter.sh("pcs qdevice status net")).toMatch(/clusters:\s+0\n/);
  };
  /** Parts the pair and heals it again. Returns the time from which both are quorate. */
  const expectSplitWonBy = async (winner: number) => {
    const splitMs = Date.now();
    await lab.split([1], [2]);
    await lab.waitForPartitions({ quorate: [winner], inquorate: [[3 - winner]] });
    await lab.heal();
    await lab.waitForPartitions({ quorate: [1, 2] });
    await expectVotes([1, 2], 3);
    expect(stayedQuorate(lab, [winner], splitMs), lab.report()).toBe(true);
    expect(lab.doubleQuorumMs({ sinceMs: splitMs })).toBe(0);
    return Date.now();
  };
  const join = async (flags = "") => {
    const text = await arbiter.sh(`castvote invite lab --address arbiter ${flags}`);
    await first.sh(`${/^ +(castvote join \S+)$/m.exec(text)![1]} --yes`);
  };
  return {
    lab,
    arbiter,
    first,
    second,
    join,
    on,
    expectOn,
    expectVotes,
    expectNoDevice,
    expectSplitWonBy,
  };
}
