import { expect, test } from "vitest";
import type { Booted } from "../cluster/tools/booted.js";
import { CONF, stayedQuorate } from "../cluster/tools/joining.js";
import { eventually, STORE } from "../deploy/support.js";
import { describeWith } from "../support/needs.js";
import { bootCrmshCluster, CRMSH_NEEDS, type CrmshCluster } from "./crmsh-cluster.js";

const QDEVICE = "corosync-qdevice";
const NODE_FOLDER = "/etc/corosync/qdevice/net";
const ADD = "crm cluster init qdevice --qnetd-hostname arbiter --yes";
const REMOVE = "crm cluster remove --qdevice --yes";
const QUORUM = "corosync-quorumtool -s || true";
const WITH_VOTE = /Expected votes: +3\n[^]*Total votes: +3\n[^]*Flags: +Quorate Qdevice *\n/;
const VOTE_MISSING = /Expected votes: +3\n[^]*Total votes: +2\n/;
const NO_DEVICE = /Expected votes: +2\n[^]*Flags: +2Node Quorate WaitForAll *\n/;
/** crmsh's removal insists on deleting the files that its own setup leaves on the arbitrator. */
const NOTHING_TO_DELETE = /Failed to run "ssh .*test -f \S+cluster-lab.crt[^]*exit 1\n$/;

/** The Dummy agent makes this file to start and removes it to stop. */
const STATE_FILE = "/run/service.state";
// It prefers node 2, which loses a tie, so only quorum can move it.
const ADD_RESOURCE = `crm configure primitive service ocf:pacemaker:Dummy params state=${STATE_FILE}
  crm configure location preference service 100: node2`;

const nameAsStock = (host: Booted, daemon: string) =>
  host.sh(`dpkg --install /usr/share/castvote-${daemon}/stock-name.deb`);

async function expectOnBoth({ first, second }: CrmshCluster, quorum: RegExp, unit: string) {
  for (const node of [first, second]) {
    await eventually(() => node.sh(QUORUM)).toMatch(quorum);
    await eventually(() => node.unit(QDEVICE)).toBe(unit);
  }
}

async function expectResourceOn({ onBoth }: CrmshCluster, number: number) {
  const expected = [1, 2].map((each) => (each === number ? "runs\n" : ""));
  await eventually(() => onBoth(`test ! -e ${STATE_FILE} || echo runs`)).toEqual(expected);
  // The file appears before Pacemaker has recorded the start.
  const located = async () => (await onBoth("crm_resource --locate -r service"))[number - 1];
  await eventually(located).toContain(`running on: node${number}`);
}

async function expectSplitWonBy(cluster: CrmshCluster, winner: number) {
  const { lab } = cluster;
  await lab.split([1], [2]);
  await lab.waitForPartitions({ quorate: [winner], inquorate: [[3 - winner]] });
  await expectResourceOn(cluster, winner);
  await lab.heal();
  await lab.waitForPartitions({ quorate: [1, 2] });
  await expectOnBoth(cluster, WITH_VOTE, "enabled active");
  await expectResourceOn(cluster, 2);
  expect(lab.doubleQuorumMs()).toBe(0);
}

describeWith(CRMSH_NEEDS)("Debian's crmsh", () => {
  test("adds castvote, shows its status, removes it and adds it again", async () => {
    const cluster = await bootCrmshCluster("castvote");
    const { lab, arbiter, first, second, onBoth } = cluster;
    await first.sh(ADD_RESOURCE);
    let sinceMs = Date.now();

    // It asks dpkg for stock's names, on the node where it runs and on the arbitrator.
    const original = await onBoth(`cat ${CONF}`);
    expect(await first.attempt(ADD)).toMatch(/"corosync-qdevice" not installed[^]*exit 1\n$/);
    await nameAsStock(first, "qdevice");
    expect(await first.attempt(ADD)).toMatch(/"corosync-qnetd" not installed[^]*exit 1\n$/);
    expect(await onBoth(`cat ${CONF}`)).toEqual(original);
    await nameAsStock(arbiter, "qnetd");

    await first.sh(ADD);
    await expectOnBoth(cluster, WITH_VOTE, "enabled active");
    expect(await arbiter.unit("corosync-qnetd")).toBe("enabled active");
    expect(await arbiter.sh("castvote clusters")).toContain("nodes 1, 2 connected");
    for (const report of await onBoth("castvote doctor")) expect(report).toContain("Verdict: OK");
    expect(await second.sh("crm corosync status qdevice")).toMatch(
      /QNetd host:\s+arbiter:5403\n[^]*State:\s+Connected\nTLS active:\s+Yes/,
    );
    const listing = await first.sh("crm corosync status qnetd");
    expect(listing).toContain('Cluster "lab":');
    expect(listing.match(/client certificate verified\)\n\s+Vote:.*\(ACK\)/g)).toHaveLength(2);
    expect(await second.sh("crm corosync status quorum")).toMatch(WITH_VOTE);
    expect(await first.attempt(ADD)).toMatch(/name "lab" already exists[^]*exit 1\n$/);
    expect(stayedQuorate(lab, [1, 2], sinceMs)).toBe(true);

    await expectResourceOn(cluster, 2);
    await expectSplitWonBy(cluster, 1);

    sinceMs = Date.now();
    await first.sh(REMOVE);
    await expectOnBoth(cluster, NO_DEVICE, "disabled inactive");
    expect(await onBoth(`ls -A ${NODE_FOLDER}`)).toEqual(["", ""]);
    expect(await arbiter.sh("castvote clusters")).toContain("There are no clusters");

    await first.sh(`${ADD} --qdevice-algo lms --qdevice-tie-breaker highest \\
      --qdevice-heuristics '/usr/bin/test -d /run;/usr/bin/test -d /etc'`);
    await expectOnBoth(cluster, WITH_VOTE, "enabled active");
    expect(await first.sh("crm corosync status qnetd")).toMatch(/LMS[^]*Heuristics:\s+Pass/);
    expect(stayedQuorate(lab, [1, 2], sinceMs)).toBe(true);
    await expectSplitWonBy(cluster, 2);

    await first.sh("crm cluster restart --all");
    await expectOnBoth(cluster, WITH_VOTE, "enabled active");
    await first.sh("castvote leave --yes");
    await expectOnBoth(cluster, NO_DEVICE, "disabled inactive");
  });

  test("edits what castvote join wrote, but leaves its removal half done", async () => {
    const cluster = await bootCrmshCluster("castvote");
    const { lab, arbiter, first, onBoth } = cluster;
    const sinceMs = Date.now();
    await arbiter.sh("systemctl enable --now corosync-qnetd");
    const invitation = await arbiter.sh("castvote invite lab --address arbiter");
    await first.sh(`${/^ +(castvote join \S+)$/m.exec(invitation)![1]} --yes`);
    await expectOnBoth(cluster, WITH_VOTE, "enabled active");

    expect(await first.sh("crm corosync get quorum.device.net.host")).toBe("arbiter\n");
    expect(await first.sh("crm corosync status qnetd")).toContain('Cluster "lab":');
    await first.sh("crm corosync set totem.token 4000; crm corosync push; crm corosync reload");
    for (const token of await onBoth("corosync-cmapctl -g runtime.config.totem.token")) {
      expect(token).toContain("= 4000");
    }
    await expectOnBoth(cluster, WITH_VOTE, "enabled active");

    // From there the administrator can go back, or on.
    expect(await first.attempt(REMOVE)).toMatch(NOTHING_TO_DELETE);
    await expectOnBoth(cluster, VOTE_MISSING, "disabled inactive");
    await first.sh(`crm cluster run 'systemctl enable --now ${QDEVICE}'`);
    await expectOnBoth(cluster, WITH_VOTE, "enabled active");
    expect(await first.attempt(REMOVE)).toMatch(NOTHING_TO_DELETE);
    await first.sh("castvote leave --yes");
    await expectOnBoth(cluster, NO_DEVICE, "disabled inactive");

    await Promise.all([nameAsStock(first, "qdevice"), nameAsStock(arbiter, "qnetd")]);
    await first.sh(ADD);
    await expectOnBoth(cluster, WITH_VOTE, "enabled active");
    expect(stayedQuorate(lab, [1, 2], sinceMs)).toBe(true);
  });

  test("has faults of its own, which the stock packages meet too", async () => {
    const cluster = await bootCrmshCluster("stock");
    const { arbiter, first, second } = cluster;

    // It copies into a folder that stock's RPM has, and its deb lacks.
    expect(await first.attempt(ADD)).toMatch(/realpath \S+qdevice\/net: No such file[^]*exit 1\n$/);
    await second.sh(`mkdir -p ${NODE_FOLDER}`);

    // It makes certificates only for "on".
    expect(await first.attempt(`${ADD} --qdevice-tls required`)).toMatch(
      /corosync-qdevice.service failed[^]*exit 1\n$/,
    );
    await first.sh(`test ! -e ${NODE_FOLDER}/nssdb`);
    expect(await first.sh(QUORUM)).toMatch(VOTE_MISSING);

    await arbiter.sh(`test ! -e ${STORE}/cluster-lab.crt`);
    expect(await first.attempt(REMOVE)).toMatch(NOTHING_TO_DELETE);
    expect(await first.sh(QUORUM)).toMatch(VOTE_MISSING);

    // So it cannot add a node either.
    await second.sh("systemctl stop pacemaker corosync");
    expect(await second.attempt("crm cluster join csync2 -c node1 --yes")).toMatch(
      /Can't retrieve csync2 config[^]*exit 1\n$/,
    );
  });
});
