import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import type { Host } from "../lab/index.js";
import { describeWith } from "../support/needs.js";
import {
  exists,
  installedLab,
  needsWith,
  NODE_STORE,
  restartAndVote,
  SERVER_STORE,
  SLOW,
} from "./tools/installed.js";

const STEPS = readFileSync(new URL("tools/pcs-steps.py", import.meta.url), "utf8");

const pcs = (host: Host, line: string, input?: string) =>
  host.run(["pcs", ...line.split(" ")], { input });

const pcsStep = async (host: Host, step: string, input = "", clusterName = "lab") =>
  (await host.run(["/usr/bin/python3", "-c", STEPS, step, clusterName], { input })).trim();

const readCa = (server: Host) => server.readFile(`${SERVER_STORE}/qnetd-cacert.crt`);

/** What `pcs quorum device add` and `pcs cluster node add` have pcsd run on each machine. */
async function certify(server: Host, local: Host, targets: Host[]) {
  const ca = (await readCa(server)).toString("base64");
  await Promise.all(targets.map((node) => pcs(node, "qdevice net-client setup", ca)));
  const request = await pcsStep(local, "request");
  const signed = await pcs(server, "qdevice sign-net-cert-request --name lab", request);
  const bundle = await pcsStep(local, "bundle", signed);
  await Promise.all(targets.map((n) => pcs(n, "qdevice net-client import-certificate", bundle)));
}

/** The Ansible role reissues a node's certificate unless all of this holds. */
async function expectAnsibleContent(node: Host, ca: Buffer) {
  const certutil = ["certutil", "-d", `${NODE_STORE}/`, "-L"];
  const nicknames = (await node.run(certutil)).match(/^(QNet CA|Cluster Cert)\b/gm);
  expect(nicknames?.sort()).toEqual(["Cluster Cert", "QNet CA"]);
  expect(await node.run([...certutil, "-n", "Cluster Cert"])).toContain('Subject: "CN=lab"');
  const bundle = "/run/exported.p12";
  await node.run([
    "pk12util",
    "-o",
    bundle,
    "-d",
    `${NODE_STORE}/`,
    "-n",
    "Cluster Cert",
    "-W",
    "",
  ]);
  const inBundle = await node.run(
    `openssl pkcs12 -in ${bundle} -cacerts -nokeys -passin pass:`.split(" "),
  );
  expect(new X509Certificate(inBundle).raw).toEqual(new X509Certificate(ca).raw);
}

describeWith(needsWith("pcs", "openssl", "psmisc"))("Debian's pcs", () => {
  test("sets up, certifies, shows, kills and destroys", SLOW, async () => {
    const { lab, server, first, second } = await installedLab({ stores: false });
    // The lab runs no systemd. Without systemctl, pcs warns and leaves the services to us.
    await server.run(["mount", "--bind", "/dev/null", "/bin/systemctl"]);
    const expectRefusal = async (line: string, message: string) => {
      const { status, stderr } = await server.tryRun(["pcs", ...line.split(" ")]);
      expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringContaining(message) });
    };

    // The package has made a store, as Debian's own does.
    await expectRefusal("qdevice setup model net", "'net' has been already initialized");
    await expectRefusal("qdevice status net", "Quorum device 'net' is not running");
    await pcs(server, "qdevice destroy net");
    expect(await exists(server, SERVER_STORE)).toBe(false);
    await pcs(server, "qdevice setup model net");
    await certify(server, first, [first, second]);
    await lab.start();

    expect(await pcs(server, "qdevice status net lab --full")).toMatch(
      /QNetd address:\s+\*:5403[^]*Connected clients:\s+2[^]*Cluster "lab":[^]*Vote:.*ACK/,
    );
    expect(await pcs(first, "quorum device status --full")).toMatch(
      /Model:\s+Net[^]*State:\s+Connected[^]*TLS active:\s+Yes/,
    );
    await expectRefusal("qdevice destroy net", "currently being used by cluster(s): 'lab'");
    expect(await exists(server, `${SERVER_STORE}/cert9.db`)).toBe(true);

    const ca = await readCa(server);
    for (const node of [first, second]) {
      expect(await pcsStep(node, "check", ca.toString("base64"))).toBe("True");
      await expectAnsibleContent(node, ca);
    }
    expect(await pcsStep(first, "check", ca.toString("base64"), "other")).toBe("False");

    // Adding a node makes a second key and certificate on the live member that runs pcs.
    await lab.node(2).qdevice.stop();
    await certify(server, first, [second]);
    expect(await lab.node(1).hasVote()).toBe(true);
    await restartAndVote(lab, 2);
    await restartAndVote(lab, 1);
    expect(await pcsStep(first, "check", ca.toString("base64"))).toBe("True");

    // Both find the daemons by name, inside the host's own PID namespace, and leave stale files.
    await pcs(server, "qdevice kill net");
    await first.run(["killall", "-9", "corosync-qdevice"]);
    await lab.waitFor("both to die", () => !lab.qnetd.running && !lab.node(1).qdevice.running);
    await lab.qnetd.start();
    await restartAndVote(lab, 1);

    await Promise.all(lab.nodes.map((node) => node.qdevice.stop()));
    await lab.waitFor("the cluster to leave", async () => (await lab.qnetd.tool(["-l"])) === "");
    await pcs(server, "qdevice destroy net");
    expect(await exists(server, SERVER_STORE)).toBe(false);
  });
});
