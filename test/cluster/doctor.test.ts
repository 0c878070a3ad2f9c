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
import { renderCorosyncConf } from "../lab/corosync-conf.js";
import { describeWith } from "../support/needs.js";

const CASTVOTE = fileURLToPath(new URL("../../dist/cli/castvote.js", import.meta.url));
const STORE = "/etc/corosync/qdevice/net/nssdb";
const CONF = "/etc/corosync/corosync.conf";
const NEW = "/run/new.conf";
const DEFAULTS = "/etc/default/corosync-qdevice";
const TIMES = { timeoutMs: 6000, tokenMs: 3000 };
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

/** It is the first break, the verdict names its step, and only the steps in `later` break too. */
async function expectBreak(lab: Lab, pattern: RegExp, run?: Run, later: string[] = []) {
  const { status, text } = await doctor(lab, run);
  const [first = text, step] = /^FAIL (\w+).*/m.exec(text) ?? [];
  expect.soft(first, text).toMatch(new RegExp(`^FAIL ${pattern.source}`));
  expect.soft(text).toMatch(new RegExp(`\\nVerdict: BROKEN\\. .*at the step "${step}".*\\n$`));
  expect.soft(text.match(/(?<=^FAIL )\w+/gm)?.slice(1), text).toEqual(later);
  expect.soft(status).toBe(1);
  return text;
}

/** No step breaks in what runs. */
async function expectVote(lab: Lab, exitCode: number, verdict: RegExp, run?: Run) {
  const { status, text } = await doctor(lab, run);
  expect.soft(text).toMatch(/^ok vote /m);
  expect.soft(text).toMatch(new RegExp(`\\nVerdict: ${verdict.source}.*\\n$`));
  expect.soft(status, text).toBe(exitCode);
  return text;
}

async function expectHealthy(lab: Lab) {
  const text = await expectVote(lab, 0, /OK\. .*would survive losing any one node/);
  expect([...text.matchAll(/^(\w+ \w+)/gm)].map(([line]) => line)).toEqual(
    STEPS.map((step) => `ok ${step}`),
  );
}

/** Writes node 1's file alone, and reloads nothing. */
function writeConf(lab: Lab, path: string, conf: Record<string, string | number> = {}) {
  return lab.node(1).host.writeFile(path, renderCorosyncConf([1, 2], { ...TIMES, conf }));
}

/** On a running cluster with no device. */
async function tryNewFiles(lab: Lab) {
  const { host } = lab.node(1);
  await expectBreak(lab, /configuration No quorum device is configured/);
  await lab.cut(1);
  await writeConf(lab, NEW);
  const args = ["--config", NEW, "--wait", "2", "-S", "net_nss_db_dir=/run/none"];
  const both = await expectBreak(lab, /store .*\/run\/none.*tls: off/, { args }, ["port"]);
  expect(both).toMatch(/^FAIL port .*dropped/m);
  await lab.restore(1);

  await writeConf(lab, CONF, { "quorum.device.net.port": 9 });
  await expectBreak(lab, /port .*nothing listens/);
  const { status, text } = await doctor(lab, { args: ["--config", NEW] });
  expect(text).toMatch(
    /^ok TLS .*\nnote joining Not tested: .*\n\nVerdict: OK\. \/run\/new.conf passes.*\n$/m,
  );
  expect(status).toBe(0);
  await expectBreak(lab, /configuration Cannot read \/run\/typo/, {
    args: ["--config", "/run/typo"],
  });

  const script = 'set -o pipefail; "$@" | head -c 0';
  const piped = await host.tryRun([
    "bash",
    "--norc",
    "-c",
    script,
    "-",
    process.execPath,
    CASTVOTE,
    "doctor",
  ]);
  expect(piped).toEqual({ status: 1, stdout: "", stderr: "" });
}

/** On a healthy cluster, whose daemon on node 1 looks as if systemd had started it. */
async function foreseeRestart(lab: Lab) {
  const { host } = lab.node(1);
  const atRestart = (step: string) =>
    new RegExp(`AT RISK\\. The next restart .*the step "${step}"`);
  const elsewhere = { "quorum.device.net.port": 9 };
  await writeConf(lab, NEW, elsewhere);
  const moved = await expectBreak(lab, /port \S+:9: /, { args: ["--config", NEW] });
  expect(moved).toMatch(/^Verdict: BROKEN\. With \/run\/new.conf, .* The vote arrives here now\./m);
  await writeConf(lab, CONF, { "totem.cluster_name": "shop", ...elsewhere });
  const renamed = await expectVote(lab, 3, atRestart("certificate"));
  expect(renamed).toMatch(/^warn certificate .*next restart.*"shop".*\n.*\nwarn port .*:9: /m);
  await writeConf(lab, CONF);

  const options = 'export A=1\nCOROSYNC_QDEVICE_OPTIONS="-S net_nss_db_dir=/run/none \\\n -d"\n';
  await host.writeFile(DEFAULTS, options);
  const storeless = await expectVote(lab, 3, atRestart("store"));
  expect(storeless).toMatch(/^warn flags \S+:1: .*"export".*\nwarn flags .* runs with no flags/m);
  await host.writeFile(DEFAULTS, 'COROSYNC_QDEVICE_OPTIONS="-d" # debug\n');
  expect(await expectVote(lab, 3, atRestart("flags"))).toMatch(/takes in the comment/);
  await host.run(["rm", DEFAULTS]);

  await host.run(["mv", STORE, "/run/store"]);
  expect(await expectVote(lab, 3, atRestart("store"))).toMatch(/^warn store .*next restart/m);
  await host.run(["mv", "/run/store", STORE]);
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
  return { arbitrator: flavour, nodes: [flavour, flavour], ...TIMES };
}

describeWith(LAB_NEEDS)("castvote doctor", () => {
  test("names each break on the way to the arbitrator", { timeout: TEST_MS }, async () => {
    const lab = await Lab.create({ ...cluster("castvote"), conf: { "quorum.two_node": 1 } });
    try {
      const { host, corosync, qdevice } = lab.node(1);
      const quorumStatus = async () => (await host.tryRun(["corosync-quorumtool", "-si"])).stdout;
      await hideDefaults(lab);
      const down = await expectBreak(lab, /corosync corosync is not running/, {}, [
        "configuration",
      ]);
      expect(down).toMatch(/corosync.conf:\d+: error: quorum.two_node/);

      const runWith = async (changes: ClusterSettings) => {
        if (corosync.running) await corosync.stop();
        await lab.writeConf(changes);
        await corosync.start();
        await lab.waitFor("corosync", async () => (await quorumStatus()).includes("Flags:"));
      };
      const deviceKeys = "model votes timeout sync_timeout net.host net.algorithm net.tls".split(
        " ",
      );
      await lab.qnetd.start();
      await runWith({
        conf: Object.fromEntries(deviceKeys.map((key) => [`quorum.device.${key}`, undefined])),
      });
      await lab.waitForArbitrator();
      await tryNewFiles(lab);
      await lab.qnetd.stop();

      await runWith({ conf: {}, clusterName: "other" });
      corosync.signal("SIGSTOP");
      // The certificate is now for another name, and the arbitrator is stopped.
      await expectBreak(lab, /corosync corosync does not answer/, { args: BRIEFLY }, [
        "certificate",
        "port",
      ]);
      corosync.signal("SIGCONT");

      await setKey(lab, "quorum.device.net.algorithm", "fsplit");
      const misread = await expectBreak(lab, /configuration quorum.device.net.algorithm: "fsplit"/);
      expect(misread).toContain('algorithm is "ffsplit" in the file and "fsplit" in corosync');
      await setKey(lab, "quorum.device.net.algorithm", "ffsplit");

      const options = 'COROSYNC_QDEVICE_OPTIONS="-S net_nss_db_dir=/run/none"\n';
      await host.writeFile("/etc/default/corosync-qdevice", options);
      await host.writeFile("/etc/default/sbd", "SBD_WATCHDOG_TIMEOUT=18\n");
      const storeless = await expectBreak(lab, /store .*\/run\/none: there is no cert9.db/, {}, [
        "port",
      ]);
      expect(storeless).toMatch(/^warn configuration SBD's watchdog timeout \(18 s\)/m);
      await host.run(["rm", "/etc/default/corosync-qdevice", "/etc/default/sbd"]);

      await expectBreak(
        lab,
        /certificate It is for cluster "lab", but cluster_name is "other"/,
        {},
        ["port"],
      );
      await installStore(host, await stockStores("other"), "qdevice");
      // The node's own clock breaks nothing, so the doctor goes on to the next fault.
      const ahead = await expectBreak(lab, /port /, { aheadMs: 40_000 * DAY_MS });
      expect(ahead).toMatch(/^warn certificate .*has expired.*clock/m);
      const behind = await expectBreak(lab, /port /, { aheadMs: -4000 * DAY_MS });
      expect(behind).toMatch(/^warn certificate .*not valid until.*clock/m);

      await setKey(lab, "quorum.device.net.host", "arbiter.invalid");
      await expectBreak(lab, /name "arbiter.invalid": its name does not resolve/);
      await setKey(lab, "quorum.device.net.host", ARBITRATOR);
      await expectBreak(lab, /port .*nothing listens on that port/);

      await lab.qnetd.start();
      await lab.waitForArbitrator();
      await lab.cut(1);
      await expectBreak(lab, /port .*packets to it are dropped/, { args: BRIEFLY });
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
      expect(await expectBreak(lab, /TLS .*it offers no TLS/)).not.toContain("passes");

      // A CA alone will do for an arbitrator that asks for no certificate.
      await host.run(["certutil", "-D", "-d", STORE, "-n", "Cluster Cert"]);
      await lab.qnetd.restart({ flavour: "castvote", args: ["-c", "off"] });
      await waitForPort(lab, 5403);
      const unasked = await expectBreak(lab, /joining qdevice is not running/);
      expect(unasked).toMatch(/^warn store .*no harm .*-c off[^]*^ok TLS/m);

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
      expect(waiting).toMatch(/^warn cluster Qdevice has not taken up the change to \S+host/m);
      expect(waiting).toMatch(/^warn cluster .*heuristics fail/m);
    } finally {
      await lab.close();
    }
  });

  test("tells what a restart would break from what it would not", { timeout: TEST_MS }, () => {
    const borne = { "totem.secauth": "yes" };
    return withLab({ ...cluster("castvote"), conf: borne, prepare: hideDefaults }, async (lab) => {
      const { host } = lab.node(1);
      const asLoaded = await expectVote(lab, 0, /OK\. .*See 1 warning above/);
      expect(asLoaded).toMatch(/^warn configuration Mend the file: .*secauth/m);
      await writeConf(lab, NEW, { ...borne, "quorum.device.net.port": 9 });
      await expectBreak(lab, /port \S+:9: /, { args: ["--config", NEW] });

      await writeConf(lab, CONF, { ...borne, "totem.token": 4000 });
      expect(await expectVote(lab, 0, /OK/)).toMatch(/totem.token is "4000"[^]*corosync -t -c/);
      const atRestart = /AT RISK\. The next restart .*"configuration"/;
      await writeConf(lab, CONF, { ...borne, "totem.transport": "udpu" });
      expect(await expectVote(lab, 3, atRestart)).toMatch(/transport udpu.* cannot talk/);
      await writeConf(lab, CONF, { "totem.secauth": "on" });
      expect(await expectVote(lab, 3, atRestart)).toContain("authkey does not exist");

      const sound = renderCorosyncConf([1, 2], { ...TIMES, conf: borne });
      await host.writeFile(CONF, sound.replace("device {", "devices {"));
      expect(await expectVote(lab, 3, /AT RISK/)).toMatch(/^RISK .*Did you mean quorum.device/m);
    });
  });

  test("knows a node's own name, though it leads to loopback", { timeout: TEST_MS }, () =>
    withLab({ ...cluster("castvote"), prepare: hideDefaults }, async (lab) => {
      const { host } = lab.node(1);
      const hosts = "echo 127.0.1.1 node1 >/run/hosts; mount -n --bind /run/hosts /etc/hosts";
      await host.run(["sh", "-ec", hosts]);
      const relay = `net.createServer((near) => {
        const far = net.connect(5403, "${ARBITRATOR}");
        stream.pipeline(near, far, near, () => 0);
      }).listen(5403, "127.0.1.1", () => console.log("ready"))`;
      const relaying = await host.spawn([process.execPath, "-e", relay]);
      await lab.waitFor("the relay", () => relaying.log.includes("ready"));
      await writeConf(lab, CONF, { "quorum.device.net.host": "node1" });
      await setKey(lab, "quorum.device.net.host", "node1");
      await lab.node(1).qdevice.restart();
      await lab.waitForVote();

      const text = await expectVote(lab, 3, /AT RISK\. .*would NOT survive losing node ?1/);
      expect(text).toMatch(/^RISK cluster The arbitrator runs on node ?1/m);
      const run = (name: string) => host.tryRun([process.execPath, CASTVOTE, name]);
      expect((await run("status")).stdout).toMatch(/The arbitrator runs on node ?1/);
      expect((await run("check")).stdout).toContain("node1 is node1 of this cluster");
    }),
  );

  test("exits 0 on a healthy cluster that it cannot vouch for", { timeout: TEST_MS }, () => {
    const options = { algorithm: "lms", conf: { "quorum.wait_for_all": 1 } } as const;
    return withLab({ ...cluster("stock"), ...options, prepare: hideDefaults }, async (lab) => {
      await expectVote(lab, 0, /NOT KNOWN\. The vote arrives here now/);
    });
  });

  test.for(["castvote", "stock"] as const)(
    "explains joining and the vote under %s, and leaves a lone node's quorum alone",
    { timeout: TEST_MS },
    (flavour) =>
      withLab(
        { ...cluster(flavour), env: { COROSYNC_QDEVICE_OPTIONS: "" }, prepare: hideDefaults },
        async (lab) => {
          const ours = flavour === "castvote";
          await expectHealthy(lab);
          await foreseeRestart(lab);

          const { qdevice } = lab.node(2);
          await qdevice.stop();
          const alone = await expectVote(lab, 3, /AT RISK\. .*would NOT survive losing node ?1/);
          expect(alone).toMatch(/^RISK cluster .*[Qq]device .*node ?2/m);
          await qdevice.start();
          await lab.waitForVote();

          // To the doctor, node 2's name now leads to the arbitrator's host.
          const hosts = `echo ${ARBITRATOR} node2 >/run/hosts; mount -n --bind /run/hosts /etc/hosts`;
          await lab.node(1).host.run(["sh", "-ec", hosts]);
          const shared = await expectVote(lab, 3, /AT RISK\. .*would NOT survive losing node ?2/);
          expect(shared).toMatch(/^RISK cluster The arbitrator runs on node ?2/m);
          await lab.node(1).host.run(["umount", "-n", "/etc/hosts"]);

          await lab.split([1], [2]);
          await lab.waitForPartitions({ quorate: [1], inquorate: [[2]] });
          await lab.waitForVote([1]);
          const sinceMs = Date.now();
          await expectVote(lab, 3, /AT RISK\. The vote arrives here/);
          // The NACK says where the vote will go. That it has gone there comes with the next echo.
          const hasHeard = async () =>
            (await qdevice.tool(["--links"])).includes("The vote goes to");
          if (ours) await lab.waitFor("node 2 to hear the decision", hasHeard);
          const lost = await expectBreak(lab, /vote This node does not have the vote/, { node: 2 });
          expect(lost).toContain(ours ? "The vote goes to node1" : "corosync-qnetd-tool -lv");

          qdevice.signal("SIGSTOP");
          await expectBreak(lab, /joining qdevice does not answer/, { node: 2, args: BRIEFLY });
          qdevice.signal("SIGCONT");
          await qdevice.stop();
          await setKey(lab, "quorum.device.net.tie_breaker", "highest", 2);
          await qdevice.start();
          await lab.waitFor("the refusal", () =>
            /tie.breaker.* differ|error 15/i.test(qdevice.log),
          );
          const why = ours
            ? /joining .*error 15: the tie_breaker differs/
            : /joining .*has not joined/;
          await expectBreak(lab, why, { node: 2 });

          expect(await lab.node(1).hasVote()).toBe(true);
          expect(lab.node(1).timeline.stayedQuorateSince(sinceMs)).toBe(true);
        },
      ),
  );
});
