import { expect, onTestFinished, test } from "vitest";
import { needsWith } from "../cluster/tools/installed.js";
import { NO_DEVICE, stayedQuorate } from "../cluster/tools/joining.js";
import { addressOf, ARBITRATOR_NUMBER, type Host, Lab } from "../lab/index.js";
import { builtPackages, dpkg } from "../lab/packages.js";
import { describeWith } from "../support/needs.js";
import { emulate } from "./foreign-libraries.js";

const EMULATED_WAIT_MS = 300_000;
const NODE_LIBRARIES = ["libstdc++6", "libcmap4", "libcpg4", "libvotequorum8"];

const sh = (host: Host, script: string) =>
  host.run(["sh", "-ec", script], { timeoutMs: EMULATED_WAIT_MS });

/** dpkg does not know of the libraries that `emulate` has put in place. */
const install = (host: Host, file: string) =>
  dpkg(host, "--force-architecture,depends", "--install", file);

async function bareCluster() {
  // This flavour calls the programs by their corosync-* names, which the packages take over.
  const lab = await Lab.create({
    arbitrator: "stock",
    nodes: ["stock", "stock"],
    stores: false,
    tokenMs: 3000,
    conf: NO_DEVICE,
  });
  onTestFinished(() => lab.close());
  return { lab, server: lab.qnetd.host, nodes: lab.nodes.map(({ host }) => host) };
}

/** Joins by token, and then goes through a split and the loss of the winner. */
async function joinAndSplit(lab: Lab) {
  await Promise.all([lab.qnetd, ...lab.nodes.map((node) => node.corosync)].map((it) => it.start()));
  const listens = async () => (await lab.qnetd.host.run(["ss", "-Hltn"])).includes(":5403");
  await lab.waitFor("the arbitrator", listens, EMULATED_WAIT_MS);
  const sinceMs = await lab.waitForPartitions({ quorate: [1, 2] });
  const address = addressOf(ARBITRATOR_NUMBER);
  const invitation = await sh(lab.qnetd.host, `castvote invite lab --address ${address}`);
  const join = `${/castvote join \S+/.exec(invitation)![0]} --yes --each-node`;
  await Promise.all(lab.nodes.map(({ host }) => sh(host, join)));
  await lab.waitForVote();

  await lab.split([1], [2]);
  await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
  await lab.heal();
  await lab.waitForPartitions({ quorate: [1, 2] });
  await lab.waitForVote();
  expect(stayedQuorate(lab, [1], sinceMs), lab.report()).toBe(true);
  await lab.powerOff(1);
  await lab.waitForPartitions({ quorate: [2] });
  expect(lab.doubleQuorumMs()).toBe(0);
}

/** The folders, such as aarch64-linux-gnu, of the copies of `library` that a daemon has loaded. */
const loadedFrom = (host: Host, daemon: string, library: string) =>
  sh(
    host,
    `grep -o '[^/]*/${library}' /proc/$(cat /run/${daemon}/${daemon}.pid)/maps | sort -u | cut -d/ -f1`,
  );

describeWith(needsWith("qemu-user-static"))("under qemu, on real corosync", () => {
  test("the arm64 packages join a cluster and decide a split", async () => {
    const { qnetd, qdevice } = await builtPackages("deb", "arm64");
    const { lab, server, nodes } = await bareCluster();
    const arm64 = { architecture: "arm64", emulator: "aarch64", packages: NODE_LIBRARIES };
    await emulate([server, ...nodes], arm64);
    await Promise.all([install(server, qnetd), ...nodes.map((host) => install(host, qdevice))]);
    await joinAndSplit(lab);
    expect(await loadedFrom(server, "corosync-qnetd", "libstdc")).toBe("aarch64-linux-gnu\n");
    expect(await loadedFrom(nodes[1]!, "corosync-qdevice", "libvotequorum")).toBe(
      "aarch64-linux-gnu\n",
    );
    expect(await lab.qnetd.stop()).toBe(0);
  });

  test("the arbitrator for all processors does so on Debian 13's 32-bit Node", async () => {
    const [portable, native] = [await builtPackages("deb", "all"), await builtPackages("deb")];
    const { lab, server, nodes } = await bareCluster();
    const armhf = { architecture: "armhf", emulator: "arm", suite: "trixie", packages: ["nodejs"] };
    await emulate([server], armhf);
    await install(server, portable.qnetd);
    await Promise.all(nodes.map((host) => install(host, native.qdevice)));
    await joinAndSplit(lab);
    expect(await loadedFrom(server, "corosync-qnetd", "libnode")).toBe("arm-linux-gnueabihf\n");
    expect(await lab.qnetd.stop()).toBe(0);
  });
});
