/** A running cluster with no quorum device, and arbitrators that offer nothing but port 5403. */
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import {
  addressOf,
  ARBITRATOR_NUMBER,
  type ClusterSettings,
  commandOf,
  Daemon,
  type Host,
  Lab,
  LAB_NEEDS,
} from "../../lab/index.js";

export const CONF = "/etc/corosync/corosync.conf";
export const JOIN_NEEDS = {
  root: true,
  packages: [...LAB_NEEDS.packages, "openssh-client", "openssh-server"],
};
/** Keeps each failover to seconds. */
export const QUICKLY = ["--yes", "--timeout", "2500"];

const CASTVOTE = fileURLToPath(new URL("../../../dist/cli/castvote.js", import.meta.url));
/** Each host gets one of its own. */
const BIN = "/usr/local/sbin";
const ENV = { PATH: `${BIN}:/usr/sbin:/usr/bin:/sbin:/bin:${dirname(process.execPath)}` };
const DEVICE_KEYS = "model votes timeout sync_timeout net.host net.algorithm net.tls".split(" ");
export const NO_DEVICE = Object.fromEntries(
  DEVICE_KEYS.map((key) => [`quorum.device.${key}`, undefined]),
);

const ONLY_5403 = `table inet only { chain in { type filter hook input priority 1; policy drop
  iif lo accept; tcp dport 5403 accept; }; }`;

// HOME keeps the real root's start-up scripts out of each login.
const SSHD_CONFIG = `HostKey /run/key
AuthorizedKeysFile /run/key.pub
StrictModes no
UsePAM yes
PidFile none
SetEnv HOME=/run
`;

export async function installProgram(host: Host, name: string, script: string) {
  await host.run(["sh", "-c", `mountpoint -q ${BIN} || mount -n -t tmpfs -o mode=755 lab ${BIN}`]);
  await host.writeFile(`${BIN}/${name}`, `#!/bin/sh\n${script}\n`);
  await host.run(["chmod", "755", `${BIN}/${name}`]);
}

export const sh = (host: Host, script: string) => host.run(["sh", "-ec", script], { env: ENV });

/** Runs castvote to its end. `text` has both of its outputs. */
export async function castvote(host: Host, args: string[], input?: string | Buffer) {
  const result = await host.tryRun(["castvote", ...args], { env: ENV, input, timeoutMs: 150_000 });
  return { ...result, text: result.stdout + result.stderr };
}

export async function succeed(host: Host, args: string[], input?: string | Buffer) {
  const { status, text } = await castvote(host, args, input);
  if (status === 0) return text;
  throw new Error(`${host.name}: castvote ${args[0]} exited ${status}.\n${text}`);
}

export const inBackground = (host: Host, args: string[]) =>
  host.spawn(["castvote", ...args], { env: ENV });

export async function invite(host: Host, ...args: string[]) {
  return /^ +castvote join (\S+)$/m.exec(await succeed(host, ["invite", ...args]))![1]!;
}

export async function installCastvote(host: Host) {
  await installProgram(host, "castvote", `exec ${process.execPath} ${CASTVOTE} "$@"`);
}

async function startArbitrator(lab: Lab, qnetd: Daemon) {
  await installCastvote(qnetd.host);
  await qnetd.host.run(["nft", "-f", "-"], { input: ONLY_5403 });
  await qnetd.host.run([...commandOf("castvote", "qnetd-certutil"), "-i"]);
  await qnetd.start({ args: ["-s", "req"] });
  await waitForArbitrator(lab, qnetd);
}

export function waitForArbitrator(lab: Lab, qnetd: Daemon) {
  return lab.waitFor(
    "the arbitrator",
    async () => (await castvote(qnetd.host, ["clusters"])).status === 0,
  );
}

/** A second one, with a CA of its own. */
export async function addArbitrator(lab: Lab) {
  const number = ARBITRATOR_NUMBER - 1;
  const qnetd = new Daemon(await lab.network.addHost("second", number), "qnetd", {
    flavour: "castvote",
  });
  await startArbitrator(lab, qnetd);
  return { qnetd, address: addressOf(number) };
}

/** Lets every node log in to every other. The arbitrator gets no sshd. */
export async function startSsh(lab: Lab, options = "-o UserKnownHostsFile=/run/known_hosts") {
  const first = lab.node(1).host;
  await first.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "/run/key"]);
  const [key, publicKey] = [await first.readFile("/run/key"), await first.readFile("/run/key.pub")];
  for (const { host } of lab.nodes) {
    await host.writeFile("/run/key", key);
    await host.writeFile("/run/key.pub", publicKey);
    await host.writeFile("/run/known_hosts", `* ${publicKey}`);
    await host.writeFile("/run/sshd_config", SSHD_CONFIG);
    await sh(host, "chmod 600 /run/key; mkdir -p /run/sshd");
    await installProgram(host, "ssh", `exec /usr/bin/ssh -F none -i /run/key ${options} "$@"`);
    const sshd = await host.spawn(["/usr/sbin/sshd", "-De", "-f", "/run/sshd_config"]);
    await lab.waitFor("sshd", () => sshd.log.includes("listening"));
  }
}

export interface JoiningOptions extends ClusterSettings {
  /** One for each host. Those outside `listed` are not started. */
  nodes: ("castvote" | "stock")[];
  ssh?: boolean;
  /** Runs before anything starts. */
  prepare?: (lab: Lab) => Promise<unknown>;
}

export async function withBareCluster(
  options: JoiningOptions,
  scenario: (lab: Lab) => Promise<void>,
) {
  const conf = { ...NO_DEVICE, ...options.conf };
  const lab = await Lab.create({ ...options, arbitrator: "castvote", stores: false, conf });
  try {
    await options.prepare?.(lab);
    const listed = options.listed ?? lab.nodes.map(({ number }) => number);
    await Promise.all([
      startArbitrator(lab, lab.qnetd),
      ...lab.nodes.map(
        ({ host, qdevice }) => qdevice.flavour === "castvote" && installCastvote(host),
      ),
      ...listed.map((number) => lab.node(number).corosync.start()),
    ]);
    if (options.ssh) await startSsh(lab);
    await lab.waitForPartitions({ quorate: listed });
    // The lab's token is short, and making keys keeps the processor busy.
    for (const number of listed) lab.node(number).corosync.process.favour();
    await scenario(lab);
  } finally {
    await lab.close();
  }
}

export const readConf = async (host: Host) => (await host.readFile(CONF)).toString();

export const quorumOf = async (host: Host) =>
  (await host.tryRun(["corosync-quorumtool", "-s", "-i"])).stdout;

export function stayedQuorate(lab: Lab, numbers: number[], sinceMs: number) {
  return numbers.every((number) => lab.node(number).timeline.stayedQuorateSince(sinceMs));
}
