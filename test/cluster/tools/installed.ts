import { expect, onTestFinished } from "vitest";
import { type ClusterSettings, type Host, Lab, LAB_NEEDS } from "../../lab/index.js";
import { installPackages } from "../../lab/packages.js";

export const SERVER_STORE = "/etc/corosync/qnetd/nssdb";
export const NET_FOLDER = "/etc/corosync/qdevice/net";
export const NODE_STORE = `${NET_FOLDER}/nssdb`;
export const SERVER_CERTUTIL = "corosync-qnetd-certutil";
export const NODE_CERTUTIL = "corosync-qdevice-net-certutil";

/** Installing the packages and making keys take minutes on a busy machine. */
export const SLOW = { timeout: 600_000 };

/** What a lab of installed packages needs, with the outside tools under test. */
export function needsWith(...packages: string[]) {
  return { root: true, packages: [...LAB_NEEDS.packages, ...packages] };
}

/** Two nodes and an arbitrator with castvote's packages, on which nothing has started. */
export async function installedLab(settings: ClusterSettings & { stores?: boolean } = {}) {
  // This flavour calls the programs by their corosync-* names, which the packages take over.
  const lab = await Lab.create({ arbitrator: "stock", nodes: ["stock", "stock"], ...settings });
  onTestFinished(() => lab.close());
  const [server, first, second] = [lab.qnetd.host, lab.node(1).host, lab.node(2).host];
  await Promise.all([
    installPackages(server, "castvote-qnetd"),
    installPackages(first, "castvote-qdevice"),
    installPackages(second, "castvote-qdevice"),
  ]);
  for (const host of [server, first, second]) {
    const daemon = host === server ? "/usr/bin/corosync-qnetd" : "/usr/sbin/corosync-qdevice";
    expect(await host.run(["dpkg-query", "--search", daemon])).toMatch(/^castvote-/);
  }
  return { lab, server, first, second };
}

export async function exists(host: Host, path: string): Promise<boolean> {
  return (await host.tryRun(["test", "-e", path])).status === 0;
}

export async function copyFile(from: Host, path: string, to: Host, target = path): Promise<void> {
  await to.writeFile(target, await from.readFile(path));
}

/** Replaces a folder with another host's, keeping owners and modes. */
export async function copyFolder(from: Host, path: string, to: Host): Promise<void> {
  await from.run(["tar", "-cPf", "/run/folder.tar", path]);
  await to.run(["rm", "-rf", path]);
  await to.run(["tar", "-xPf", "-"], { input: await from.readFile("/run/folder.tar") });
}

/** Proves a node's store: a new daemon, which must use TLS, gets the vote with it. */
export async function restartAndVote(lab: Lab, number: number): Promise<void> {
  const node = lab.node(number);
  if (node.qdevice.running) await node.qdevice.stop();
  await lab.waitFor(`the vote to leave node ${number}`, async () => !(await node.hasVote()));
  await node.qdevice.start();
  await lab.waitForVote([number]);
}
