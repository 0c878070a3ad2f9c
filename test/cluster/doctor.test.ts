import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import {
  addressOf,
  ARBITRATOR_NUMBER,
  type ClusterSettings,
  installStore,
  Lab,
  LAB_NEEDS,
  type LabOptions,
  stockStores,
  withLab,
} from "../lab/index.js";
import { describeWith } from "../support/needs.js";

const CASTVOTE = fileURLToPath(new URL("../../dist/cli/castvote.js", import.meta.url));
const STORE = "/etc/corosync/qdevice/net/nssdb";
const ARBITRATOR = addressOf(ARBITRATOR_NUMBER);
const TEST_MS = 400_000;
const STEPS = "corosync configuration store certificate name port TLS joining vote".split(" ");
const DAY_MS = 86_400_000;
/** For a wait that is meant to run out. Any other must hold on a loaded machine. */
const BRIEFLY = ["--wait", "4"];

interface Run {
  node?: number;
  args?: string[];
  /** How far this run's clock is ahead. */
  aheadMs?: number;
}

async function doctor(lab: Lab, { node = 1, args = [], aheadMs = 0 }: Run = {}) {
  const clock = `data:text/javascript,const{now}=Date;Date.now=()=>now()+${aheadMs}`;
  const command = [
    process.execPath,
    "--import",
    clock,
    CASTVOTE,
    "doctor",
    "--wait",
    "30",
    ...args,
  ];
  const { status, stdout, stderr } = await lab.node(node).host.tryRun(command);
  return { status, text: (stdout + stderr).replace(/\n +/g, " ").replace(/ +/g, " ") };
}

/** The break is the last thing said. */
async function expectBreak(lab: Lab, pattern: RegExp, run?: Run) {
  const { status, text } = await doctor(lab, run);
  expect.soft(text).toMatch(new RegExp(`(^|\\n)FAIL ${pattern.source}.*\\n$`));
  expect.soft(status).toBe(1);
  return text;
}

async function expectHealthy(lab: Lab) {
  const { status, text } = await doctor(lab);
  expect(
    [...text.matchAll(/^ok (\w+)/gm)].map(([, step]) => step),
    text,
  ).toEqual(STEPS);
  expect(status).toBe(0);
  return text;
}

async function hideDefaults(lab: Lab) {
  const script =
    "for d in /etc/default /etc/sysconfig; do [ ! -d $d ] || mount -n -t tmpfs lab $d; done";
  for (const { host } of lab.nodes) await host.run(["sh", "-ec", script]);
}

function setKey(lab: Lab, key: string, value: string, node = 1) {
  return lab.node(node).host.run(["corosync-cmapctl", "-s", key, "str", value]);
}

function waitForPort(lab: Lab, port: number) {
  const listening = () => lab.qnetd.host.run(["ss", "-Hltn", `sport = ${port}`]);
  return lab.waitFor(`port ${port}`, async () => (await listening()) !== "");
}

function cluster(flavour: "stock" | "castvote"): LabOptions {
  return { arbitrator: flavour, nodes: [flavour, flavour], timeoutMs: 6000, tokenMs: 3000 };
}

describeWith(LAB_NEEDS)("castvote doctor", () => {
  test("names each break on the way to the arbitrator", { timeout: TEST_MS }, async () => {
    const lab = await Lab.create({ ...cluster("castvote"), conf: { "quorum.two_node": 1 } });
    try {
      const { host, corosync, qdevice } = lab.node(1);
      const quorumStatus = async () => (await host.tryRun(["corosync-quorumtool", "-si"])).stdout;
      await hideDefaults(lab);
      const down = await expectBreak(lab, /corosync corosync is not running/);
      expect(down).toMatch(/corosync.conf:\d+: error: quorum.two_node/);

      const runWith = async (changes: ClusterSettings) => {
        if (corosync.running) await corosync.stop();
        await lab.writeConf(changes);
        await corosync.start();
        await lab.waitFor("corosync", async () => (await quorumStatus()).includes("Flags:"));
      };
      await runWith({ conf: {}, clusterName: "other" });
      corosync.signal("SIGSTOP");
      await expectBreak(lab, /corosync corosync does not answer/, { args: BRIEFLY });
      corosync.signal("SIGCONT");

      await setKey(lab, "quorum.device.net.algorithm", "fsplit");
      const misread = await expectBreak(lab, /configuration quorum.device.net.algorithm: "fsplit"/);
      expect(misread).toContain('algorithm is "ffsplit" in the file and "fsplit" in corosync');
      await setKey(lab, "quorum.device.net.algorithm", "ffsplit");

      const options = 'COROSYNC_QDEVICE_OPTIONS="-S net_nss_db_dir=/run/none"\n';
      await host.writeFile("/etc/default/corosync-qdevice", options);
      await host.writeFile("/etc/default/sbd", "SBD_WATCHDOG_TIMEOUT=18\n");
      const storeless = await expectBreak(lab, /store .*\/run\/none: there is no cert9.db/);
      expect(storeless).toMatch(/^warn configuration SBD's watchdog timeout \(18 s\)/m);
      await host.run(["rm", "/etc/default/corosync-qdevice", "/etc/default/sbd"]);

      await expectBreak(lab, /certificate It is for cluster "lab", but cluster_name is "other"/);
      await installStore(host, await stockStores("other"), "qdevice");
      // The node's own clock breaks nothing, so the doctor goes on to the next fault.
      const ahead = await expectBreak(lab, /port /, { aheadMs: 40_000 * DAY_MS });
      expect(ahead).toMatch(/^warn certificate .*has expired.*clock/m);
      const behind = await expectBreak(lab, /port /, { aheadMs: -4000 * DAY_MS });
      expect(behind).toMatch(/^warn certificate .*not valid until.*clock/m);

      await setKey(lab, "quorum.device.net.host", "arbiter.invalid");
      await expectBreak(lab, /name "arbiter.invalid" does not resolve/);
      await setKey(lab, "quorum.device.net.host", ARBITRATOR);
      await expectBreak(lab, /port .*nothing listens on that port/);

      await lab.qnetd.start();
      await lab.waitForArbitrator();
      await lab.cut(1);
      await expectBreak(lab, /port .*Packets are being dropped/, { args: BRIEFLY });
      await lab.restore(1);
      lab.qnetd.signal("SIGSTOP");
      await expectBreak(lab, /port .*Its qnetd is frozen/, { args: BRIEFLY });
      lab.qnetd.signal("SIGCONT");

      const greeter =
        'net.createServer((s) => s.on("error", () => 0).write("SSH-2.0-x\\r\\n")).listen(22)';
      await lab.qnetd.host.spawn([process.execPath, "-e", greeter]);
      await waitForPort(lab, 22);
      await setKey(lab, "quorum.device.net.port", "22");
      await expectBreak(lab, /port .*what answers is not a qnetd/);
      await setKey(lab, "quorum.device.net.port", "5403");

      // Another CA's certificate: first with trust in that CA alone, then in the arbitrator's too.
      await expectBreak(lab, /TLS .*its certificate is not from this node's CA/);
      const ca = await lab.qnetd.host.readFile("/etc/corosync/qnetd/nssdb/qnetd-cacert.crt");
      await host.writeFile("/run/ca.crt", ca);
      await host.run(["certutil", "-D", "-d", STORE, "-n", "QNet CA"]);
      await host.run([
        "certutil",
        "-A",
        "-d",
        STORE,
        "-n",
        "QNet CA",
        "-t",
        "CT,c,c",
        "-i",
        "/run/ca.crt",
      ]);
      await expectBreak(lab, /TLS .*it refused this node's certificate/);
      await lab.qnetd.restart({ flavour: "stock" });
      await waitForPort(lab, 5403);
      await expectBreak(lab, /TLS .*it refused this node's certificate/);

      await lab.qnetd.restart({ flavour: "castvote", args: ["-s", "off"] });
      await waitForPort(lab, 5403);
      await expectBreak(lab, /TLS .*it offers no TLS/);

      await runWith({
        tls: "off",
        heuristics: { mode: "sync", commands: { never: "/bin/false" } },
        conf: {
          "quorum.wait_for_all": 1,
          // Or corosync would start by expecting 2, which this node and the device make up.
          "quorum.expected_votes": 3,
          "quorum.device.net.host_spare": `${ARBITRATOR}:9`,
        },
      });
      const unjoined = await expectBreak(lab, /joining qdevice is not running/);
      expect(unjoined).toMatch(/^warn port \S+:9: nothing listens[^]*^warn TLS Not in use/m);
      // No run so far has registered a device, or joined the arbitrator.
      expect(await quorumStatus()).toMatch(/^Flags: +WaitForAll *$/m);
      expect(await lab.qnetd.tool(["-l"])).toBe("");

      await qdevice.start();
      await lab.waitForVote([1]);
      await setKey(lab, "quorum.device.net.host", addressOf(ARBITRATOR_NUMBER, 1));
      const waiting = await expectBreak(lab, /vote This node has the vote \(A,V\), but no quorum/);
      expect(waiting).toMatch(/^warn joining qdevice still uses[^]*^warn vote .*heuristics fail/m);
    } finally {
      await lab.close();
    }
  });

  test.for(["castvote", "stock"] as const)(
    "explains joining and the vote under %s, and leaves a lone node's quorum alone",
    { timeout: TEST_MS },
    (flavour) =>
      withLab({ ...cluster(flavour), prepare: hideDefaults }, async (lab) => {
        const ours = flavour === "castvote";
        expect(await expectHealthy(lab)).not.toContain("warn");

        await lab.split([1], [2]);
        await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
        await lab.waitForVote([1]);
        const sinceMs = Date.now();
        await expectHealthy(lab);
        const { qdevice } = lab.node(2);
        // The NACK says where the vote will go. That it has gone there comes with the next echo.
        const hasHeard = async () => (await qdevice.tool(["--links"])).includes("The vote goes to");
        if (ours) await lab.waitFor("node 2 to hear the decision", hasHeard);
        const lost = await expectBreak(lab, /vote This node does not have the vote/, { node: 2 });
        expect(lost).toContain(ours ? "The vote goes to node 1" : "corosync-qnetd-tool -lv");

        qdevice.signal("SIGSTOP");
        await expectBreak(lab, /joining qdevice does not answer/, { node: 2, args: BRIEFLY });
        qdevice.signal("SIGCONT");
        await qdevice.stop();
        await setKey(lab, "quorum.device.net.tie_breaker", "highest", 2);
        await qdevice.start();
        await lab.waitFor("the refusal", () => /tie.breaker.* differ|error 15/i.test(qdevice.log));
        const why = ours
          ? /joining .*error 15: the tie_breaker differs/
          : /joining .*has not joined/;
        await expectBreak(lab, why, { node: 2 });

        expect(await lab.node(1).hasVote()).toBe(true);
        expect(lab.node(1).timeline.stayedQuorateSince(sinceMs)).toBe(true);
      }),
  );
});
