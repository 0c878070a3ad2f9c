import { resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { PATIENCE } from "../control/harness.js";
import { commandOf, Host } from "../lab/index.js";
import { receiveDatagrams, receiveSyslog } from "../support/datagrams.js";
import { describeWith } from "../support/needs.js";

const SAMPLE = [process.execPath, resolve("test/daemon/sample-daemon.js")];
const QNETD = [...commandOf("castvote", "qnetd"), "-s", "off"];
const QNETD_PID = "/run/corosync-qnetd/corosync-qnetd.pid";
const SAMPLE_PID = "/run/corosync-qdevice/corosync-qdevice.pid";
const WITHOUT_STDERR = ["sh", "-c", 'exec "$@" 2>/dev/null', "sh"];

async function boot() {
  const host = await Host.boot("service");
  onTestFinished(() => host.close());
  const pidIn = async (path: string) => Number(await host.readFile(path));
  const pidsOf = async (name: string) => (await host.tryRun(["pgrep", "-x", name])).stdout.trim();
  const tell = (command: string) => {
    const client = `net.connect("/run/corosync-qdevice/corosync-qdevice.sock").end("${command}\\n").pipe(process.stdout)`;
    return host.run([process.execPath, "-e", client]);
  };
  return { host, syslog: await receiveSyslog(host), pidIn, pidsOf, tell };
}

const PACKAGES = ["bsdutils", "iproute2", "procps", "python3", "systemd", "util-linux"];

describeWith({ root: true, packages: PACKAGES })("as a service", () => {
  test.each(["/run/notify", "@notify"])("qnetd reports to %s and to syslog", async (address) => {
    const { host, syslog, pidIn } = await boot();
    const systemd = await receiveDatagrams(host, address);
    const env = { NOTIFY_SOCKET: address, PATH: "/usr/bin:/bin" };
    const qnetd = await host.spawn([...WITHOUT_STDERR, "env", "PATH=/none", ...QNETD, "-f"], {
      env,
    });
    const ready = await systemd.next("READY=1");
    expect(await host.run(["ss", "-Hltn"])).toContain(":5403");
    const pid = await pidIn(QNETD_PID);
    expect(ready.pid).toBe(pid);
    const line = (priority: number, text: string) =>
      new RegExp(`^<${priority}>.{15} corosync-qnetd\\[${pid}\\]: ${text}`);
    expect((await syslog.next("Listening")).text).toMatch(line(30, "Listening"));
    // As systemd does, to every process of the unit.
    await host.run(["pkill", "-TERM", "-x", "logger|corosync-qnetd"]);
    expect(await qnetd.exited).toBe(0);
    expect((await systemd.next("STOPPING=1")).pid).toBe(pid);
    expect((await syslog.next("Stopping")).text).toMatch(line(29, "Stopping on SIGTERM$"));
  });

  test("without root, the sender can still be traced when its message is read", async () => {
    const { host } = await boot();
    const systemd = await receiveDatagrams(host, "@notify");
    // The right to read any file stands in for an installed copy, and cannot forge a pid.
    const caps = ["--inh-caps=+dac_override", "--ambient-caps=+dac_override"];
    const command = ["setpriv", "--reuid=65534", ...caps, ...QNETD, "-f"];
    await host.spawn(command, { env: { NOTIFY_SOCKET: "@notify" } });
    expect((await systemd.next("READY=1")).traceable).toBe(true);
  });

  test("a failed start is not ready, and a deaf systemd is named", async () => {
    const { host } = await boot();
    const systemd = await receiveDatagrams(host, "@notify");
    const env = { NOTIFY_SOCKET: "@notify", BEHAVIOUR: "fail-to-start" };
    expect((await host.tryRun([...SAMPLE, "-f"], { env })).status).toBe(1);
    await systemd.next("STOPPING=1");
    expect(systemd.find("READY=1")).toBeUndefined();
    const daemon = await host.spawn([...SAMPLE, "-f"], { env: { NOTIFY_SOCKET: "/run/none" } });
    await expect.poll(() => daemon.log, PATIENCE).toContain("Can't tell systemd");
    expect(await daemon.stop("SIGTERM")).toBe(0);
  });

  test("qnetd detaches, keeps a second instance out and recovers from a kill", async () => {
    const { host, syslog, pidIn, pidsOf } = await boot();
    await host.run(QNETD);
    const killed = await pidIn(QNETD_PID);
    expect(await pidsOf("corosync-qnetd")).toBe(`${killed}`);
    expect(await host.tryRun(QNETD)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("Another instance is running"),
    });
    expect((await syslog.next("Another instance")).text).toMatch(/^<27>/);
    await host.run(["kill", "-KILL", `${killed}`]);
    await expect.poll(() => pidsOf("logger|corosync-qnetd"), PATIENCE).toBe("");
    await host.run(QNETD);
    expect(await pidsOf("corosync-qnetd")).toBe(`${await pidIn(QNETD_PID)}`);
  });

  test("syslog outlasts its logger, and blocks neither work nor exit", async () => {
    const { host, syslog, pidIn, pidsOf, tell } = await boot();
    await host.run([...SAMPLE, "-dd"]);
    await syslog.next("Sample started");
    await host.run(["pkill", "-KILL", "-x", "logger"]);
    await expect.poll(() => pidsOf("logger"), PATIENCE).toBe("");
    await tell("speak");
    expect((await syslog.next("A detail")).text).toMatch(/^<30>/);
    await syslog.next("The end");
    expect(syslog.messages.filter(({ text }) => text.includes("long"))).toHaveLength(1);

    syslog.process.signal("SIGSTOP");
    expect(await tell("flood")).toBe("OK\nflooded");
    syslog.process.signal("SIGCONT");
    await syslog.next("dropped because syslog");
    syslog.process.signal("SIGSTOP");
    await tell("flood");
    await host.run(["kill", `${await pidIn(SAMPLE_PID)}`]);
    await expect.poll(() => pidsOf("logger|corosync-qdevic"), PATIENCE).toBe("");
  });

  test("the journal gets one copy, with priorities, if it is standard error", async () => {
    const { host, syslog } = await boot();
    const env = { BEHAVIOUR: "fail-to-start", JOURNAL_STREAM: "1:1" };
    const asJournal = 'JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/2) exec "$@"';
    const journal = await host.tryRun(["sh", "-c", asJournal, "sh", ...SAMPLE, "-f"], { env });
    expect(journal.stderr).toBe("<3>The port is taken\n");
    expect((await host.tryRun([...SAMPLE, "-f"], { env })).stderr).toMatch(/^\S+Z error {2}The/);
    await host.run(["logger", "marker"]);
    await syslog.next("marker");
    expect(syslog.messages).toHaveLength(1);
  });

  test("an internal error leaves no child behind, even one that ignores SIGTERM", async () => {
    const { host, pidsOf, tell } = await boot();
    const daemon = await host.spawn([...SAMPLE, "-f"], { env: { BEHAVIOUR: "stubborn-child" } });
    await expect.poll(() => pidsOf("sleep"), PATIENCE).not.toBe("");
    await expect.poll(() => tell("status"), PATIENCE).toContain("OK");
    await tell("crash");
    expect(await daemon.exited).toBe(1);
    await expect.poll(() => pidsOf("sleep"), PATIENCE).toBe("");
  });

  test("without flock, the socket keeps a second instance out", async () => {
    const { host, pidIn, tell } = await boot();
    const hide = 'exec 9<"$1"; shift; mount -n -t tmpfs none /usr/bin && exec /dev/fd/9 "$@"';
    const command = ["unshare", "--mount", "sh", "-c", hide, "sh", ...SAMPLE, "-f"];
    const first = await host.spawn(command);
    await expect.poll(() => tell("status"), PATIENCE).toContain("OK");
    expect(first.log).toContain("flock is missing");
    expect(await host.tryRun(command)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("Another instance is running"),
    });
    expect(await tell("status")).toBe(`OK\npid ${await pidIn(SAMPLE_PID)}\n`);
  });
});
