import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import type { Alerts } from "../../src/observe/alerts/alerts.js";
import { MemoryRing } from "../../src/qdevice/corosync/memory-node.js";
import { describeWith } from "../support/needs.js";
import { init, makeStores, nodeList, preinit, startQnetd } from "../support/wire-client.js";
import type { LoopbackQnetd, QnetdOptions } from "../support/wire-client.js";
import { fakeLog } from "./http-support.js";
import { formRing, startMemoryDaemon } from "../support/memory-daemon.js";

vi.setConfig({ testTimeout: 60_000 });

const EVERYTHING = "<select><select_nodes/><select_attributes/></select>";
const until = (read: () => unknown) => expect.poll(read, { timeout: 30_000 });
const sample = (name: string) => `/usr/share/pacemaker/alerts/alert_${name}.sh.sample`;
const alert = (path: string, recipient: string, body = "") =>
  `<alert id="a" path="${path}">${EVERYTHING}${body}<recipient id="r" value="${recipient}"/></alert>`;
const pair = (set: string, name: string, value: string) =>
  `<${set}_attributes><nvpair name="${name}" value="${value}"/></${set}_attributes>`;

function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "castvote-alerts-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const at = (name: string) => join(folder, name);
  const write = (name: string, text: string) => {
    writeFileSync(at(name), text, { mode: 0o755 });
    return at(name);
  };
  return {
    ...{ folder, at, write },
    read: (name: string) => (existsSync(at(name)) ? readFileSync(at(name), "utf8") : ""),
    script: (name: string, body: string) => write(name, `#!/bin/sh\n${body}\n`),
    alerts: (name: string, ...alerts: string[]) =>
      write(name, `<alerts>${alerts.join("")}</alerts>`),
  };
}

async function arbitrator(options: QnetdOptions) {
  const qnetd = await startQnetd("castvote", options);
  onTestFinished(() => qnetd.stop());
  return qnetd;
}

async function joinAlone(qnetd: LoopbackQnetd, cluster: string) {
  const client = await qnetd.connect();
  const reports = [nodeList("initialConfig", [1]), nodeList("membership", [1])];
  const replies = await client.exchange(preinit(cluster), init(), ...reports);
  expect(replies).toContainEqual(expect.objectContaining({ vote: "ack" }));
  return client;
}

describeWith({ packages: ["pacemaker-common"] })("Pacemaker's sample agents", () => {
  test("the file agent tells the story of a node on both hosts", async () => {
    const files = scratch();
    const { serverDir } = await makeStores(files.folder, "demo", "pem");
    const toFile = (name: string) =>
      files.alerts(`${name}.xml`, alert(sample("file"), files.at(`${name}.log`)));
    const qnetd = await arbitrator({ serverDir, args: ["--alerts", toFile("qnetd")] });

    const log = fakeLog();
    // Its thread can only run compiled code.
    const built = await import(resolve("dist/observe/alerts/alerts.js"));
    const alerts: Alerts = new built.Alerts(toFile("node"), log);
    await alerts.load();
    const [one] = formRing(1, 2);
    const node = startMemoryDaemon({
      port: qnetd.port,
      healthFile: files.write("healthy", ""),
      settings: { nssDbDir: files.at("node") },
      corosync: one,
      log,
      alerts,
    });
    const stop = () => Promise.all([alerts.stop(), node.stop()]);
    onTestFinished(async () => void (await stop()));
    const both = async (name: string, value: string) => {
      const line = (who: string) => `'qdevice-${name}' on node '${who}' was updated to '${value}'`;
      await until(() => files.read("node.log")).toContain(line("127.0.0.1"));
      await until(() => files.read("qnetd.log")).toContain(line("demo:1"));
    };

    await both("vote", "yes");
    expect(files.read("qnetd.log")).toMatch(/^[\d:]{8}\.\d{6}: Node 'demo:1' is now 'member'\n/);
    expect(files.read("node.log")).toMatch(/'qdevice-link' .* 'up'/);
    rmSync(files.at("healthy"));
    await both("heuristics", "fail");
    MemoryRing.form([one!]);
    await until(() => files.read("node.log")).toContain("Node '127.0.0.2' is now 'lost'");
    await stop();
    await until(() => files.read("qnetd.log")).toContain("Node 'demo:1' is now 'lost'");
  });

  test("the mail and SNMP agents hand over the right words", async () => {
    const files = scratch();
    files.script("sendmail", 'cat >> "$0.log"');
    files.script("crm_attribute", "");
    const snmp =
      pair("instance", "trap_binary", files.script("snmptrap", 'echo "$@" >> "$0.log"')) +
      pair("instance", "trap_snmp_persistent_dir", files.at("snmp"));
    const file = files.alerts(
      "alerts.xml",
      alert(
        sample("smtp"),
        "admin@example.com",
        pair("instance", "PATH", `${files.folder}:/usr/bin:/bin`),
      ),
      alert(sample("snmp"), "127.0.0.1", snmp),
    );
    const qnetd = await arbitrator({ args: ["--alerts", file] });
    (await joinAlone(qnetd, "web")).destroy();
    await until(() => files.read("sendmail.log")).toMatch(
      /^Subject: .*Node 'web:1' is now 'lost'/m,
    );
    await until(() => files.read("snmptrap.log")).toMatch(/Node s web:1 .*Description s lost/);
    expect(files.read("sendmail.log")).toMatch(/^To: admin@example.com$/m);
    expect(files.read("sendmail.log")).toMatch(
      /^CRM_alert_castvote_reason=The vote goes to node 1: /m,
    );
    expect(files.read("snmptrap.log")).toMatch(/Name s qdevice-vote .*AttributeValue s yes/);
  });
});

test("votes go on while an agent hangs, and failures are logged once", async () => {
  const files = scratch();
  const hang = files.script("hang", 'echo $$ >> "$0.pids"; exec sleep 600');
  const file = files.alerts(
    "alerts.xml",
    alert(hang, "long", pair("meta", "timeout", "10min")),
    alert(files.script("slow", "exec sleep 600"), "short", pair("meta", "timeout", "200ms")),
    alert(files.script("fail", 'echo "no route" >&2; echo >> "$0.log"; exit 3'), "x"),
    alert("missing", "x"),
  );
  const qnetd = await arbitrator({ args: ["--alerts", file] });
  await joinAlone(qnetd, "a");
  await until(() => files.read("hang.pids")).toMatch(/^\d+\n$/);
  await joinAlone(qnetd, "b");
  await until(() => files.read("fail.log")).toBe("\n".repeat(4));
  await until(qnetd.log).toMatch(/slow .* was ended at its timeout of 0.2 s/);
  await until(qnetd.log).toMatch(/missing .* does not exist/);
  expect(qnetd.log().match(/exited with 3.*no route/g)).toHaveLength(1);
  qnetd.child.kill("SIGTERM");
  await until(() => qnetd.child.exitCode).toBe(0);
  await until(qnetd.log).toMatch(/The last of 3 more[^]*alerts not delivered/);
  expect(existsSync(`/proc/${files.read("hang.pids").trim()}`)).toBe(false);
});

test("a detached daemon finds a relative file, and SIGHUP takes only a good one", async () => {
  const files = scratch();
  const args = [resolve("dist/cli/qnetd.js"), "-s", "off", "-l", "127.0.0.1", "--alerts", "a.xml"];
  const plain = await arbitrator({});
  plain.child.kill("SIGHUP");
  await until(plain.log).toContain("Ignoring SIGHUP");
  await joinAlone(plain, "still-up");
  await plain.stop();
  args.push(
    "-p",
    `${plain.port}`,
    "-S",
    `lock_file=${files.at("pid")},local_socket_file=${files.at("s")}`,
  );
  const detach = () => spawnSync(process.execPath, args, { cwd: files.folder, encoding: "utf8" });
  expect(detach()).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/a.xml: No such file/),
  });
  files.script("agent", 'echo "$CRM_alert_recipient $CRM_alert_node" >> "$0.log"');
  const file = files.alerts("a.xml", alert("agent", "old"));
  expect(detach().status).toBe(0);
  const pid = Number(files.read("pid"));
  expect(pid).toBeGreaterThan(1);
  onTestFinished(() => void process.kill(pid, "SIGKILL"));
  await joinAlone(plain, "detached");
  await until(() => files.read("agent.log")).toContain("old detached:1");

  const qnetd = await arbitrator({ args: ["--alerts", file] });
  files.write("a.xml", "<alerts>\n<alert>\n</alerts>");
  qnetd.child.kill("SIGHUP");
  await until(qnetd.log).toMatch(/a.xml: line 3: .* stay as they were/);
  await joinAlone(qnetd, "a");
  await until(() => files.read("agent.log")).toContain("old a:1");
  files.alerts("a.xml", alert("agent", "new"));
  qnetd.child.kill("SIGHUP");
  await until(() => qnetd.log().match(/Read the alerts file/g)).toHaveLength(2);
  await joinAlone(qnetd, "b");
  // Both the join and the vote, so that no agent writes to the folder while it is removed.
  await until(() => files.read("agent.log").match(/new b:1/g)).toHaveLength(2);
  expect(files.read("agent.log")).not.toContain("old b:1");
});
