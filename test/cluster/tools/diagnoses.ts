/** Faults, and what an administrator must be told of each. */
import {
  addressOf,
  ARBITRATOR_NUMBER,
  commandOf,
  Daemon,
  installStore,
  type Lab,
  stockStores,
} from "../../lab/index.js";
import { setHosts } from "../../lab/names.js";
import { NO_DEVICE } from "./joining.js";

const ARBITRATOR = addressOf(ARBITRATOR_NUMBER);
const HOST = "quorum.device.net.host";

/** The words by which a reader knows each cause. A text may have only those of the true one. */
export const CAUSES = {
  noSuchName: /name does not resolve\./,
  noRoute: /no route to it/,
  dropped: /packets to it are dropped/,
  rejected: /a firewall rejects the connection/,
  refused: /nothing listens on that port/,
  frozen: /takes the connection, but stays silent/,
  wrongService: /not a qnetd, but an SSH server/,
  tlsMode: /offers no TLS/,
  foreignCa: /not from this node's CA/,
  renamed: /is for cluster "lab", (while|but) cluster_name is "renamed"/,
  tieBreaker: /the tie_breaker differs/,
  revoked: /was shut out/,
  peerStopped: /Qdevice is stopped or silent on node2/,
  ownStopped: /Qdevice is stopped or frozen on this node|qdevice is not running/,
  split: /The cluster is split/,
  nodeDown: /Check that \S+ is up, and run/,
  onNode: /The arbitrator runs on node2/,
  noDevice: /no quorum device/i,
  unreachable: /cannot (be )?reach(ed)? the arbitrator|arbitrator (cannot|could not) be reached/i,
};

export interface Diagnosis {
  name: string;
  cause: keyof typeof CAUSES;
  /** Where the administrator looks. Default 1. */
  node?: number;
  verdict: "AT RISK" | "DOWN";
  /** Default 2. */
  exit?: number;
  /** Its daemon has stopped, and so logs nothing. */
  silent?: true;
  /** What `castvote status` on the arbitrator must have, if one runs and answers. */
  arbitrator?: RegExp;
  arbitratorLog?: RegExp;
  strike: (lab: Lab) => Promise<unknown>;
  /** Without one, the fault lasts into the next row. */
  mend?: (lab: Lab) => Promise<unknown>;
}

const sh = (lab: Lab, number: number, script: string) =>
  (number === ARBITRATOR_NUMBER ? lab.qnetd : lab.node(number)).host.run(["sh", "-ec", script]);

const restartNodes = (lab: Lab) => Promise.all(lab.nodes.map(({ qdevice }) => qdevice.restart()));

const setKey = (lab: Lab, number: number, key: string, value: string) =>
  lab.node(number).host.run(["corosync-cmapctl", "-s", key, "str", value]);

async function replaceStore(lab: Lab, clusterName: string) {
  await lab.qnetd.stop();
  await sh(lab, ARBITRATOR_NUMBER, "rm -r /etc/corosync/qnetd");
  await installStore(lab.qnetd.host, await stockStores(clusterName), "qnetd");
  await lab.qnetd.start();
}

const NODE_1_GONE = /AT RISK[^]*no qdevice is connected/;
let greeter;

export const NETWORK: Diagnosis[] = [
  {
    name: "a firewall drops the packets of all nodes",
    cause: "dropped",
    verdict: "AT RISK",
    arbitrator: /Cluster "lab".*: AT RISK[^]*castvote dismiss lab[^]*exit 2$/,
    strike: (lab) => Promise.all([lab.cut(1), lab.cut(2)]),
    mend: (lab) => Promise.all([lab.restore(1), lab.restore(2)]),
  },
  {
    name: "a firewall rejects one node",
    cause: "rejected",
    verdict: "AT RISK",
    arbitrator: NODE_1_GONE,
    strike: async (lab) => {
      // The kernel sends a peer one rejection a second, which the daemon's retries can use up.
      await sh(lab, ARBITRATOR_NUMBER, "echo 0 >/proc/sys/net/ipv4/icmp_ratelimit");
      await lab.qnetd.host.run(["nft", "-f", "-"], {
        input: `table ip wall { chain in { type filter hook input priority 1
          ip saddr ${addressOf(1)} reject with icmp type admin-prohibited; }; }`,
      });
    },
    mend: (lab) => sh(lab, ARBITRATOR_NUMBER, "nft delete table ip wall"),
  },
  {
    name: "a node has no route",
    cause: "noRoute",
    verdict: "AT RISK",
    arbitrator: NODE_1_GONE,
    strike: (lab) => sh(lab, 1, `ip route add unreachable ${ARBITRATOR}`),
    mend: (lab) => sh(lab, 1, `ip route delete unreachable ${ARBITRATOR}`),
  },
  {
    name: "the arbitrator is frozen",
    cause: "frozen",
    verdict: "AT RISK",
    strike: async (lab) => lab.qnetd.signal("SIGSTOP"),
    mend: async (lab) => lab.qnetd.signal("SIGCONT"),
  },
  {
    name: "the arbitrator is stopped",
    cause: "refused",
    verdict: "AT RISK",
    strike: (lab) => lab.qnetd.stop(),
    mend: (lab) => lab.qnetd.start(),
  },
  {
    name: "another service has the port",
    cause: "wrongService",
    verdict: "AT RISK",
    strike: async (lab) => {
      await lab.qnetd.stop();
      const script = 'net.createServer((s) => s.on("error", () => 0).write("SSH-2.0-x\\r\\n"))';
      greeter = await lab.qnetd.host.spawn([process.execPath, "-e", `${script}.listen(5403)`]);
    },
    mend: async (lab) => {
      await greeter.stop("SIGKILL");
      await lab.qnetd.start();
    },
  },
];

export const TRUST: Diagnosis[] = [
  {
    name: "the arbitrator is reinstalled with a new CA",
    cause: "foreignCa",
    verdict: "AT RISK",
    arbitrator: /"lab"[^]*\bCA\b/,
    arbitratorLog: /"lab".*\bCA\b/,
    strike: (lab) => replaceStore(lab, "other"),
    mend: (lab) => replaceStore(lab, "lab"),
  },
  {
    name: "the arbitrator runs without TLS",
    cause: "tlsMode",
    verdict: "AT RISK",
    strike: (lab) => lab.qnetd.restart({ args: ["-s", "off"] }),
    mend: (lab) => lab.qnetd.restart({ args: [] }),
  },
  {
    name: "a node has another tie breaker",
    cause: "tieBreaker",
    verdict: "AT RISK",
    arbitrator: /tie_breaker/,
    arbitratorLog: /tie_breaker/,
    strike: async (lab) => {
      await lab.node(1).qdevice.stop();
      await setKey(lab, 1, "quorum.device.net.tie_breaker", "highest");
      await lab.node(1).qdevice.start();
    },
    mend: async (lab) => {
      await sh(lab, 1, "corosync-cmapctl -d quorum.device.net.tie_breaker");
      await lab.node(1).qdevice.restart();
    },
  },
  {
    name: "the cluster is renamed",
    cause: "renamed",
    verdict: "AT RISK",
    arbitrator: /"renamed"[^]*"lab"|"lab"[^]*"renamed"/,
    arbitratorLog: /"renamed"/,
    strike: (lab) => rename(lab, "renamed"),
    mend: (lab) => rename(lab, "lab"),
  },
  {
    name: "the cluster is revoked",
    cause: "revoked",
    verdict: "AT RISK",
    arbitrator: /was shut out/,
    strike: (lab) => lab.qnetd.host.run([...CASTVOTE, "revoke", "lab", "--yes"]),
  },
];

export const CASTVOTE = commandOf("castvote", "qnetd").map((word) =>
  word.replace(/qnetd\.js$/, "castvote.js"),
);

/** Corosync takes a name only at its start. */
async function rename(lab: Lab, clusterName: string) {
  await Promise.all(lab.nodes.map(({ qdevice }) => qdevice.stop()));
  await Promise.all(lab.nodes.map(({ corosync }) => corosync.stop()));
  await lab.writeConf({ clusterName });
  await Promise.all(lab.nodes.map(({ number }) => lab.startNode(number)));
}

let onNode: Daemon;

export const CLUSTER: Diagnosis[] = [
  {
    name: "the peer's daemon dies",
    cause: "peerStopped",
    verdict: "AT RISK",
    arbitrator: NODE_1_GONE,
    strike: (lab) => lab.node(2).qdevice.stop("SIGKILL"),
  },
  {
    name: "this node's daemon has died",
    cause: "ownStopped",
    node: 2,
    verdict: "AT RISK",
    exit: 3,
    silent: true,
    strike: async () => undefined,
    mend: (lab) => lab.node(2).qdevice.start(),
  },
  {
    name: "this node loses a split",
    cause: "split",
    node: 2,
    verdict: "DOWN",
    arbitrator: /Split .*node1 has the vote/,
    arbitratorLog: /split/i,
    strike: (lab) => lab.split([1], [2]),
    mend: (lab) => lab.heal(),
  },
  {
    name: "host is misspelt",
    cause: "noSuchName",
    verdict: "AT RISK",
    strike: async (lab) => {
      for (const { host } of lab.nodes) {
        await setHosts(host);
        await host.writeFile("/run/nsswitch.conf", "hosts: files\n");
      }
      await lab.reload({ conf: { [HOST]: "arbitor" } });
      await restartNodes(lab);
    },
    // No restart: a daemon without an arbitrator takes the correction up.
    mend: (lab) => lab.reload({ conf: {} }),
  },
  {
    name: "the arbitrator runs on a node",
    cause: "onNode",
    verdict: "AT RISK",
    strike: async (lab) => {
      const { host } = lab.node(2);
      await installStore(host, await stockStores("lab"), "qnetd");
      onNode = new Daemon(host, "qnetd", { flavour: "castvote" });
      await onNode.start();
      await lab.reload({ conf: { [HOST]: addressOf(2) } });
      await restartNodes(lab);
      await lab.waitForVote();
    },
    mend: async (lab) => {
      await lab.reload({ conf: {} });
      await restartNodes(lab);
      await onNode.stop();
    },
  },
  {
    name: "the device is taken out of corosync.conf",
    cause: "noDevice",
    verdict: "AT RISK",
    arbitrator: /0 clusters\nexit 0$/,
    arbitratorLog: /in order, so it is no longer shown/,
    strike: (lab) => lab.reload({ conf: NO_DEVICE }),
  },
];
