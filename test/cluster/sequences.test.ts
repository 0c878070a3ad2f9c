// crmsh and pvecm are not run. These are their commands, with a copy wherever they use ssh.

import { expect, test } from "vitest";
import type { Host, Lab } from "../lab/index.js";
import { describeWith } from "../support/needs.js";
import {
  copyFile,
  copyFolder,
  exists,
  installedLab,
  needsWith,
  NET_FOLDER,
  NODE_CERTUTIL,
  NODE_STORE,
  restartAndVote,
  SERVER_CERTUTIL,
  SERVER_STORE,
  SLOW,
} from "./tools/installed.js";

const CA_FILE = `${SERVER_STORE}/qnetd-cacert.crt`;
const CERTIFICATE_FILE = `${SERVER_STORE}/cluster-lab.crt`;
const REQUEST_FILE = `${NODE_STORE}/qdevice-net-node.crq`;
const BUNDLE_FILE = `${NODE_STORE}/qdevice-net-node.p12`;

const PVE_CA_FILE = "/etc/pve/qnetd-cacert.crt";
const PVE_BUNDLE_FILE = "/etc/pve/qdevice-net-node.p12";
/** pvecm uses /tmp, which a lab host shares with the machine. */
const PVE_REQUEST_FILE = "/run/tmp/qdevice-net-node.crq";

const NO_DEVICE = Object.fromEntries(
  ["model", "votes", "timeout", "sync_timeout", "net.host", "net.algorithm", "net.tls"].map(
    (key) => [`quorum.device.${key}`, undefined],
  ),
);

/** Reads the socket to its end without closing the sending side, as the API does. */
const PVE_SOCKET_READER = `
  use IO::Socket::UNIX;
  my $socket = IO::Socket::UNIX->new("/var/run/corosync-qdevice/corosync-qdevice.sock") or die $!;
  print $socket "status verbose\\n";
  print while <$socket>;`;

/** The certificate steps of `pvecm qdevice setup`. Returns the exit statuses that it ignores. */
async function pvecmSetup(server: Host, local: Host, other: Host): Promise<number[]> {
  expect(await exists(local, NODE_STORE), "pvecm would refuse").toBe(false);
  const ignored = [await server.tryRun([SERVER_CERTUTIL, "-i"])];
  for (const node of [local, other]) {
    await copyFile(server, CA_FILE, node, PVE_CA_FILE);
    ignored.push(await node.tryRun([NODE_CERTUTIL, "-i", "-c", PVE_CA_FILE]));
  }
  await local.run([NODE_CERTUTIL, "-r", "-n", "lab"]);
  await copyFile(local, REQUEST_FILE, server, PVE_REQUEST_FILE);
  await server.run([SERVER_CERTUTIL, "-s", "-c", PVE_REQUEST_FILE, "-n", "lab"]);
  await copyFile(server, CERTIFICATE_FILE, local, `${NODE_STORE}/cluster-lab.crt`);
  await local.run([NODE_CERTUTIL, "-M", "-c", `${NODE_STORE}/cluster-lab.crt`]);
  for (const node of [local, other]) await copyFile(local, BUNDLE_FILE, node, PVE_BUNDLE_FILE);
  for (const node of [local, other]) await node.run([NODE_CERTUTIL, "-m", "-c", PVE_BUNDLE_FILE]);
  return ignored.map(({ status }) => status);
}

async function readAsProxmoxApi(node: Host) {
  const reply = await node.run(["perl", "-e", PVE_SOCKET_READER], { timeoutMs: 15_000 });
  expect(reply).toMatch(/^OK\n/);
  const pairs = reply.split("\n").map((line) => /^(\S.*?)\s*:\s*(.*)$/.exec(line)?.slice(1));
  return Object.fromEntries(pairs.filter((pair) => pair !== undefined)) as Record<string, string>;
}

async function startAllButNodeDaemons(lab: Lab) {
  await lab.qnetd.start();
  await Promise.all(lab.nodes.map((node) => node.corosync.start()));
  await lab.waitForPartitions({ quorate: [1, 2] });
  await lab.waitForArbitrator();
}

async function restartBothAndVote(lab: Lab) {
  await Promise.all([restartAndVote(lab, 1), restartAndVote(lab, 2)]);
}

describeWith(needsWith("perl-base"))("the certificate sequences", () => {
  test("of Proxmox VE: setup, --force, the API's status and removal", SLOW, async () => {
    const { lab, server, first, second } = await installedLab({ stores: false, conf: NO_DEVICE });
    await startAllButNodeDaemons(lab);
    const serverFiles = ["cert9.db", "key4.db", "qnetd-cacert.crt"];
    const fingerprint = () =>
      server.run(["sha256sum", ...serverFiles.map((name) => `${SERVER_STORE}/${name}`)]);
    const asInstalled = await fingerprint();

    expect(await pvecmSetup(server, first, second)).toEqual([1, 0, 0]);
    await lab.reload({ conf: {} });
    await restartBothAndVote(lab);
    await expect
      .poll(() => readAsProxmoxApi(first), { timeout: 20_000 })
      .toMatchObject({
        Algorithm: "Fifty-Fifty split",
        "Last poll call": expect.stringMatching(/^\d{4}-.* \(cast vote\)$/),
        Model: "Net",
        "QNetd host": "192.168.50.254:5403",
        State: "Connected",
        "Tie-breaker": "Node with lowest node ID",
      });

    // --force deletes the local store only, while both daemons run.
    const forcedAtMs = Date.now();
    await first.run(["rm", "-rf", NODE_STORE]);
    expect(await pvecmSetup(server, first, second)).toEqual([1, 0, 1]);
    expect([await lab.node(1).hasVote(), await lab.node(2).hasVote()]).toEqual([true, true]);
    await restartBothAndVote(lab);
    expect(await fingerprint()).toBe(asInstalled);

    // Removal stops each daemon last, after its configuration and its store have gone.
    await lab.reload({ conf: NO_DEVICE });
    for (const node of lab.nodes) await node.host.run(["rm", "-rf", "/etc/corosync/qdevice"]);
    for (const node of lab.nodes) {
      expect(await node.qdevice.stop(), node.qdevice.log).toBe(0);
      expect(await exists(node.host, "/etc/corosync/qdevice")).toBe(false);
      expect(node.timeline.stayedQuorateSince(forcedAtMs), lab.report()).toBe(true);
    }
  });

  test("of crmsh: init, both ways to join, and removal", SLOW, async () => {
    const { lab, server, first, second } = await installedLab({ stores: false });
    await startAllButNodeDaemons(lab);
    const inbox = `${NET_FOLDER}/arbitrator`;
    const request = `${SERVER_STORE}/qdevice-net-node.crq.lab`;
    const initialise = async (node: Host) => {
      await node.run(["sh", "-c", `rm -rf ${NET_FOLDER}/*`]);
      await copyFile(server, CA_FILE, node, `${inbox}/qnetd-cacert.crt`);
      await node.run([NODE_CERTUTIL, "-i", "-c", `${inbox}/qnetd-cacert.crt`]);
    };

    await first.run(["test", "-f", "/lib/systemd/system/corosync-qdevice.service"]);
    expect(await server.run(["cat", "/lib/systemd/system/corosync-qnetd.service"])).toMatch(
      /^EnvironmentFile=-\/etc\/sysconfig\/corosync-qnetd$[^]*^ExecStart=.*\$COROSYNC_QNETD_OPTIONS$/m,
    );

    // A daemon that starts too early must not leave a folder that passes for a store.
    const early = lab.node(1).qdevice;
    await early.start();
    await lab.waitFor("a complaint about the store", () => early.log.includes(NODE_STORE));
    await early.stop();
    expect(await exists(first, NODE_STORE)).toBe(false);

    expect(await lab.qnetd.tool(["-l", "-c", "lab"])).toBe("");
    expect(/QNetd address:\s+\S+:(\d+)/.exec(await lab.qnetd.tool(["-s"]))?.[1]).toBe("5403");
    await initialise(first);
    await first.run([NODE_CERTUTIL, "-r", "-n", "lab"]);
    await copyFile(first, REQUEST_FILE, server, request);
    await server.run([SERVER_CERTUTIL, "-s", "-c", request, "-n", "lab"]);
    await copyFile(server, CERTIFICATE_FILE, first, `${inbox}/cluster-lab.crt`);
    await first.run([NODE_CERTUTIL, "-M", "-c", `${inbox}/cluster-lab.crt`]);

    // The other nodes at init, and a node that joins under crmsh 4.6.
    await initialise(second);
    await copyFile(first, BUNDLE_FILE, second);
    await second.run([NODE_CERTUTIL, "-m", "-c", BUNDLE_FILE]);
    await restartBothAndVote(lab);

    // Later versions join by copying a member's whole folder.
    await copyFolder(first, NET_FOLDER, second);
    await restartAndVote(lab, 2);
    expect(await lab.node(2).qdevice.tool(["-sv"])).toMatch(/TLS active:\s+Yes/);
    expect(await lab.qnetd.tool(["-lv", "-c", "lab"])).toMatch(/^Cluster "lab":$/m);

    for (const file of [CERTIFICATE_FILE, request]) {
      await server.run(["sh", "-c", `test -f ${file} && rm -f ${file}`]);
    }
  });
});
