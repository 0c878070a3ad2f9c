import { execFile, spawnSync } from "node:child_process";
import { chmodSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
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

/** Gives the exit code on a last line. */
function testAlert({ socketFile }: { socketFile: string }) {
  const args = ["dist/cli/castvote.js", "test-alert", "-p", socketFile];
  return new Promise<string>((done) =>
    execFile(process.execPath, args, (error, stdout, stderr) =>
      done(`${stdout}${stderr}exit ${error?.code ?? 0}`),
    ),
  );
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
  await until(qnetd.log).toMatch(/missing .* does not exist, so "member"/);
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
    `lock_file=${files.at("pid")},local_socket_file=${files.at("s")},nss_db_dir=${files.at("db")}`,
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

test("an agent that cannot start is named with its cause: at a start, a reload and a test", async () => {
  const files = scratch();
  chmodSync(files.script("plain", ""), 0o644);
  const causes = {
    [files.at("missing")]: "does not exist",
    [files.folder]: "is not a regular file",
    [files.at("plain")]: "is not executable by the user",
    [files.write("crlf", "#!/bin/sh\r\ntrue\r\n")]: "was saved with Windows line ends (CRLF)",
    [files.write("env-crlf", "#!/usr/bin/env sh\r\n")]: "was saved with Windows line ends (CRLF)",
    [files.write("mark", "\ufeff#!/bin/sh\n")]: "has a byte-order mark",
    [files.write("bare", "\n#!/bin/sh\n")]: "is neither a program nor a script",
    [files.write("old", "#! /no/python2 -u\n")]:
      'needs the interpreter "/no/python2", which does not',
    [files.write("env", "#!/usr/bin/env no-such\n")]:
      'needs the interpreter "no-such", which is not on',
  };
  const sound = ["/bin/true", files.script("sh", ""), files.write("ok", "#!/usr/bin/env sh\n")];
  const paths = [...Object.keys(causes), ...sound];
  const file = files.alerts("alerts.xml", ...paths.map((path) => alert(path, "x")));
  const qnetd = await arbitrator({ args: ["--alerts", file] });
  const warnings = () => qnetd.log().match(/the agent .* will not arrive.*/g) ?? [];
  await until(warnings).toEqual(
    Object.entries(causes).map(([path, cause]) => expect.stringContaining(`${path} ${cause}`)),
  );
  const output = await testAlert(qnetd);
  for (const [path, cause] of Object.entries(causes)) expect(output).toContain(`${path} ${cause}`);
  expect(output).toMatch(/9 of 12 calls failed.\nexit 2$/);

  // The commands that the remedies give mend three of them.
  for (const [, remedy] of output.matchAll(/Run `(.+)`/g)) spawnSync("sh", ["-c", remedy!]);
  qnetd.child.kill("SIGHUP");
  await until(warnings).toHaveLength(9 + 6);
  expect(await testAlert(qnetd)).toContain("6 of 12 calls failed.");
});

test("test-alert calls each recipient once, whatever it selects, and shows what came of it", async () => {
  const files = scratch();
  const words = "$CRM_alert_recipient $CRM_alert_kind $CRM_alert_attribute_name";
  const agent = files.script("agent", `echo "${words} $PPID" >> "$0.log"`);
  const recipients = '<recipient id="1" value="secret1"/><recipient id="2" value="secret2"/>';
  const file = files.alerts("alerts.xml", `<alert id="a" path="${agent}">${recipients}</alert>`);
  const qnetd = await arbitrator({ args: ["--alerts", file] });
  const reload = async (times: number, ...alerts: string[]) => {
    files.alerts("alerts.xml", ...alerts);
    qnetd.child.kill("SIGHUP");
    await until(() => qnetd.log().match(/Read the alerts file/g)).toHaveLength(times + 1);
  };
  const passed = await testAlert(qnetd);
  expect(passed).toMatch(/to 2 recipients[^]*ok +alert "a", recipient "2"[^]*exit 0$/);
  expect(passed).not.toContain("secret");
  expect(files.read("agent.log").trim().split("\n").sort()).toEqual(
    [1, 2].map((n) => `secret${n} attribute castvote-test ${qnetd.child.pid}`),
  );

  await reload(
    1,
    alert(files.script("fail", String.raw`printf 'no route\n\033[2J' >&2; exit 3`), "x"),
    alert(files.script("slow", "exec sleep 600"), "x", pair("meta", "timeout", "200ms")),
  );
  const failed = await testAlert(qnetd);
  expect(failed).toMatch(/fail exited with 3. It printed:\n +\| no route\n +\| \S+\[2J\n/);
  expect(failed).not.toContain("\x1b");
  expect(failed).toMatch(/slow was ended at its timeout of 0.2 s[^]*exit 2$/);

  await reload(
    2,
    alert(files.script("wait", 'echo >> "$0.log"; while [ -e "$0" ]; do sleep 0.1; done'), "x"),
  );
  const overtaken = testAlert(qnetd);
  await until(() => files.read("wait.log")).toBe("\n");
  await reload(3);
  expect(await overtaken).toMatch(/taken out of the alerts file[^]*exit 2$/);
  expect(await testAlert(qnetd)).toMatch(/no enabled alert in .*alerts.xml[^]*exit 2$/);
  expect(await testAlert(await arbitrator({}))).toMatch(/runs without --alerts[^]*exit 2$/);
  expect(await testAlert({ socketFile: files.at("none") })).toMatch(/not running[^]*exit 3$/);
});

describeWith({ packages: ["corosync-qnetd"] })("a stock daemon", () => {
  test("cannot send a test alert", async () => {
    const stock = await startQnetd("stock");
    onTestFinished(() => stock.stop());
    expect(await testAlert(stock)).toMatch(/is stock .* or an earlier castvote.*\nexit 4$/);
  });
});
