/** What `castvote start` prints: commands that can be pasted as they are. */
import type { NetworkInterfaceInfo } from "node:os";
import { join } from "node:path";
import { WORKSPACE_DIR } from "../control/paths.js";
import type { QnetdSettings } from "../qnetd/settings.js";

export interface Machine {
  readonly workingDir: string;
  /** Where the programs are, seen from the working directory. */
  readonly programsDir: string;
  readonly hostname: string;
  readonly interfaces: readonly Pick<NetworkInterfaceInfo, "address" | "family" | "internal">[];
}

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}

function likelyHost({ listenAddress, addressFamily }: QnetdSettings, machine: Machine): string {
  if (listenAddress !== undefined && !["0.0.0.0", "::"].includes(listenAddress)) {
    return listenAddress;
  }
  const found = machine.interfaces.find(
    ({ address, family, internal }) =>
      !internal && family === `IPv${addressFamily ?? 4}` && !address.startsWith("fe80:"),
  );
  return found?.address ?? machine.hostname;
}

function commandOf(program: string, { programsDir }: Machine): string {
  return `node ${shellWord(join(programsDir, `${program}.js`))}`;
}

function certificateSteps({ nssDbDir }: QnetdSettings, machine: Machine): string[] {
  const store = shellWord(nssDbDir);
  const clusterStore = `${WORKSPACE_DIR}/nodes-"$CLUSTER"`;
  const forCluster = `${commandOf("qdevice-net-certutil", machine)} --store ${clusterStore}`;
  const forServer = `${commandOf("qnetd-certutil", machine)} --store ${store}`;
  return [
    `In another terminal here, make its certificate. CLUSTER is its cluster_name.

    cd ${shellWord(machine.workingDir)}
    CLUSTER=mycluster
    ${forCluster} -i -c ${store}/qnetd-cacert.crt
    ${forCluster} -r -n "$CLUSTER"
    ${forServer} -s -c ${clusterStore}/qdevice-net-node.crq -n "$CLUSTER"
    ${forCluster} -M -c ${store}/cluster-"$CLUSTER".crt`,

    `Copy ${store}/qnetd-cacert.crt and ${WORKSPACE_DIR}/nodes-$CLUSTER/qdevice-net-node.p12 to every
   node with scp, and import them there as root.

    qdevice-net-certutil -i -c qnetd-cacert.crt
    qdevice-net-certutil -m -c qdevice-net-node.p12`,
  ];
}

function configurationStep(settings: QnetdSettings, machine: Machine): string {
  return `Put this in corosync.conf on every node, in place of its quorum block, and with a host that
   the nodes can reach.

    quorum {
      provider: corosync_votequorum
      device {
        model: net
        votes: 1
        net {
          host: ${likelyHost(settings, machine)}
          port: ${settings.port}
          tls: ${settings.tls === "off" ? "off" : "required"}
          algorithm: ffsplit
        }
      }
    }`;
}

const DAEMON_STEP = `Start or restart corosync on every node, and then the node daemon, as root.

    qdevice -f`;

export function instructionsFor(settings: QnetdSettings, machine: Machine): string {
  const steps = [
    ...(settings.tls === "off" ? [] : certificateSteps(settings, machine)),
    configurationStep(settings, machine),
    DAEMON_STEP,
  ];
  const socket = `-p ${shellWord(settings.localSocketFile)}`;
  return `
The arbitrator is running on port ${settings.port}. Ctrl-C stops it. To connect a cluster:

${steps.map((step, index) => `${index + 1}. ${step}`).join("\n\n")}

On nodes with the stock package, these programs' names begin with "corosync-".
docs/setup.md has the whole procedure. To see the status and the connected clusters:

    cd ${shellWord(machine.workingDir)}
    ${commandOf("castvote", machine)} status ${socket}
    ${commandOf("castvote", machine)} events ${socket}
    ${commandOf("qnetd-tool", machine)} ${socket} -s
    ${commandOf("qnetd-tool", machine)} ${socket} -lv
`;
}
