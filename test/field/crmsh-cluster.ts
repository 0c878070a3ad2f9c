/** Two Pacemaker nodes and an arbitrator under systemd, with the ssh and csync2 that crmsh needs. */
import { onTestFinished } from "vitest";
import { boot, type Booted, followCorosync } from "../cluster/tools/booted.js";
import { CONF, JOIN_NEEDS, NO_DEVICE } from "../cluster/tools/joining.js";
import { eventually, OURS, REPACK_STOCK, STOCK } from "../deploy/support.js";
import { addressOf, ARBITRATOR_NUMBER, type Flavour, type Host, Lab } from "../lab/index.js";
import { packageFile } from "../lab/packages.js";

export const CRMSH_NEEDS = {
  root: true,
  packages: [
    ...JOIN_NEEDS.packages,
    ...["crmsh", "csync2", "systemd", "pacemaker", "pacemaker-resource-agents"],
  ],
};

const HOSTS = `127.0.0.1 localhost
${addressOf(1)} node1
${addressOf(2)} node2
${addressOf(ARBITRATOR_NUMBER)} arbiter`;

const CSYNC2_CONF = `nossl * *;
group ha_group { host node1 node2; key /etc/csync2.key_hagroup; include ${CONF}; }`;

const UNITS = "pacemaker.service ssh.service csync2.socket csync2@.service";

// crmsh writes to /root/.ssh, and with dmidecode it may look for a cloud's metadata service.
// Booting deletes the units that it does not know, so they are put aside.
const PREPARE = `
  mount -n -t tmpfs -o mode=700 lab /root
  rm -f /usr/sbin/dmidecode /etc/ssh/ssh_host_*
  ssh-keygen -q -t ed25519 -N '' -f /etc/ssh/ssh_host_ed25519_key
  echo '${HOSTS}' >/etc/hosts
  sed -i 's/^hosts:.*/hosts: files/' /etc/nsswitch.conf
  install -d -o hacluster -g haclient /var/log/crmsh /var/log/pacemaker /var/lib/pacemaker \\
    /var/lib/pacemaker/cib /var/lib/pacemaker/pengine /var/lib/pacemaker/cores
  mkdir /run/units; cd /lib/systemd/system; cp ${UNITS} /run/units`;

async function bootWithSsh(host: Host, install: string) {
  const booted = await boot(host, `${PREPARE}; ${install}`);
  await booted.sh(
    "cp /run/units/* /lib/systemd/system; systemctl daemon-reload; systemctl start ssh",
  );
  return booted;
}

/** What ssh-copy-id does, once it has been given the password. */
async function copyKey(from: Booted, to: Booted) {
  const key = await from.sh("cat /root/.ssh/id_rsa.pub");
  await to.sh(`mkdir -p /root/.ssh; echo '${key.trim()}' >>/root/.ssh/authorized_keys`);
}

/** Debian's `crm cluster join` looks for csync2's files where Debian does not keep them. */
async function setUpCsync2(first: Booted) {
  await first.sh(`echo '${CSYNC2_CONF}' >/etc/csync2.cfg; csync2 -k /etc/csync2.key_hagroup
    scp -o StrictHostKeyChecking=accept-new /etc/csync2.cfg /etc/csync2.key_hagroup node2:/etc
    systemctl start csync2.socket; ssh node2 systemctl start csync2.socket; csync2 -x`);
}

/** Scripts that leave the arbitrator and a node as installing on a fresh system would. */
async function installScripts(flavour: Flavour) {
  const purge = `dpkg --purge ${STOCK.join(" ")}`;
  if (flavour === "stock") {
    return STOCK.map((name) => `${REPACK_STOCK}; ${purge}; dpkg --install /run/${name}.deb`);
  }
  const files = await Promise.all(OURS.map(packageFile));
  return files.map((file) => `${purge}; dpkg --install ${file}`);
}

export type CrmshCluster = Awaited<ReturnType<typeof bootCrmshCluster>>;

/** The cluster has no quorum device yet. */
export async function bootCrmshCluster(flavour: Flavour) {
  const [onArbiter, onNode] = await installScripts(flavour);
  const lab = await Lab.create({
    arbitrator: flavour,
    nodes: [flavour, flavour],
    stores: false,
    tokenMs: 3000,
    conf: { ...NO_DEVICE, "quorum.two_node": 1 },
  });
  onTestFinished(() => lab.close());
  await Promise.all(lab.nodes.map(followCorosync));
  const [arbiter, first, second] = await Promise.all([
    bootWithSsh(lab.qnetd.host, onArbiter),
    bootWithSsh(lab.node(1).host, onNode),
    bootWithSsh(lab.node(2).host, onNode),
  ]);
  const onBoth = (script: string) => Promise.all([first.sh(script), second.sh(script)]);
  await onBoth("crm cluster init ssh --yes");
  await copyKey(first, second);
  await copyKey(second, first);
  await copyKey(first, arbiter);
  await setUpCsync2(first);
  await onBoth("systemctl enable --now corosync pacemaker");
  await lab.waitForPartitions({ quorate: [1, 2] });
  await eventually(() => first.attempt("crm status")).toContain("Online: [ node1 node2 ]");
  await first.sh("crm configure property stonith-enabled=false");
  return { lab, arbiter, first, second, onBoth };
}
