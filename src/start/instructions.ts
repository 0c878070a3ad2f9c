/** What `castvote start` prints: commands that can be pasted as they are. */
import type { NetworkInterfaceInfo } from "node:os";
import { join } from "node:path";
import { shellWord } from "../pure/words.js";
import type { QnetdSettings } from "../qnetd/settings.js";

export interface Machine {
  readonly workingDir: string;
  /** Where the programs are, seen from the working directory. */
  readonly programsDir: string;
  readonly hostname: string;
  readonly interfaces: readonly Pick<NetworkInterfaceInfo, "address" | "family" | "internal">[];
}

export function likelyHost(
  { listenAddress, addressFamily }: Pick<QnetdSettings, "listenAddress" | "addressFamily">,
  machine: Pick<Machine, "hostname" | "interfaces">,
): string {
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

function joiningSteps(machine: Machine, socket: string): string[] {
  return [
    `In another terminal here, invite it. CLUSTER is its cluster_name.

    cd ${shellWord(machine.workingDir)}
    CLUSTER=mycluster
    ${commandOf("castvote", machine)} invite "$CLUSTER" ${socket}`,
    "That prints one command. Run it as root on a node of the cluster.",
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
          tls: off
          algorithm: ffsplit
        }
      }
    }`;
}

const DAEMON_STEP = `Start or restart corosync on every node, and then the node daemon, as root.

    qdevice -f`;

export function instructionsFor(settings: QnetdSettings, machine: Machine): string {
  const socket = `-p ${shellWord(settings.localSocketFile)}`;
  // Joining needs TLS.
  const steps =
    settings.tls === "off"
      ? [configurationStep(settings, machine), DAEMON_STEP]
      : joiningSteps(machine, socket);
  return `
The arbitrator is running on port ${settings.port}. Ctrl-C stops it. To connect a cluster:

${steps.map((step, index) => `${index + 1}. ${step}`).join("\n\n")}

docs/setup.md has the whole procedure. To see the status and the connected clusters:

    cd ${shellWord(machine.workingDir)}
    ${commandOf("castvote", machine)} status ${socket}
    ${commandOf("castvote", machine)} events ${socket}
    ${commandOf("qnetd-tool", machine)} ${socket} -s
    ${commandOf("qnetd-tool", machine)} ${socket} -lv
`;
}
