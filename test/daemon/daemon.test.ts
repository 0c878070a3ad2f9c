import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import {
  exchange,
  launch,
  PATIENCE,
  scratchFolder,
  startStockQnetd,
  untilAnswering,
} from "../control/harness.js";
import { describeWith } from "../support/needs.js";

function place(folder = join(scratchFolder(), "run")) {
  return { lock: join(folder, "pid"), socket: join(folder, "sock") };
}
type Place = ReturnType<typeof place>;

const argsFor = ({ lock, socket }: Place) => [
  "test/daemon/sample-daemon.js",
  `-Slock_file=${lock},local_socket_file=${socket}`,
];
const sample = (at: Place, flags = ["-f"], BEHAVIOUR = "") =>
  launch(process.execPath, [...argsFor(at), ...flags], { BEHAVIOUR });
const pidIn = (at: Place) => Number(readFileSync(at.lock, "utf8"));
const REFUSED = { code: 1, stderr: expect.stringContaining("Another instance is running") };

async function running(at: Place, behaviour = "") {
  const daemon = sample(at, ["-f"], behaviour);
  await untilAnswering(at.socket);
  return daemon;
}

test.each(["SIGTERM", "SIGINT", "shutdown"] as const)("stops cleanly on %s", async (how) => {
  const at = place();
  const { child, finished } = await running(at);
  expect(pidIn(at)).toBe(child.pid);
  expect(statSync(dirname(at.lock)).mode & 0o777).toBe(0o770);
  if (how === "shutdown") expect(await exchange(at.socket, "shutdown\n")).toBe("OK\n");
  else child.kill(how);
  expect(await finished).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("Sample stopped"),
  });
  expect([at.lock, at.socket].filter(existsSync)).toEqual([]);
});

test("an internal error stops the daemon in order, with exit 1", async () => {
  const at = place();
  const { finished } = await running(at);
  await exchange(at.socket, "crash\n");
  expect(await finished).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/SyntaxError.*Sample stopped/s),
  });
});

test("a stop that hangs is cut short", async () => {
  const at = place();
  const { child, finished } = await running(at, "hang-on-stop");
  child.kill("SIGTERM");
  expect(await finished).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("exiting anyway"),
  });
});

test("a standard error that nobody reads blocks neither work nor exit", async () => {
  const at = place();
  const child = spawn(process.execPath, [...argsFor(at), "-f"]);
  onTestFinished(() => void child.kill("SIGKILL"));
  await untilAnswering(at.socket);
  expect(await exchange(at.socket, "flood\n")).toBe("OK\nflooded");
  child.kill("SIGTERM");
  expect(await once(child, "exit")).toEqual([0, null]);
});

test("keeps a file that is not a pid file", async () => {
  const at = place(scratchFolder());
  writeFileSync(at.lock, "precious ".repeat(20));
  expect((await sample(at).finished).stderr).toContain("not a pid file");
  expect(readFileSync(at.lock, "utf8")).toBe("precious ".repeat(20));
});

describeWith({ packages: ["util-linux"] })("with flock", () => {
  test("after SIGKILL and a reused pid, exactly one of several rivals starts", async () => {
    const at = place();
    const killed = await running(at);
    killed.child.kill("SIGKILL");
    await killed.finished;
    writeFileSync(at.lock, `${process.pid}\n`);
    const rivals = [sample(at), sample(at), sample(at), sample(at)];
    const alive = () => rivals.filter(({ child }) => child.exitCode === null);
    await expect.poll(() => alive().length, PATIENCE).toBe(1);
    await untilAnswering(at.socket);
    const [winner] = alive();
    expect(pidIn(at)).toBe(winner.child.pid);
    for (const loser of rivals.filter((rival) => rival !== winner)) {
      expect(await loser.finished).toMatchObject(REFUSED);
      expect(loser.output.stderr).not.toContain("Sample started");
    }
  });
});

describeWith({ packages: ["corosync-qnetd"] })("beside stock", () => {
  test("leaves a running stock daemon's lock file and socket alone", async () => {
    const at = place(scratchFolder());
    const stock = await startStockQnetd(at.lock, at.socket);
    expect(await sample({ ...place(), lock: at.lock }).finished).toMatchObject(REFUSED);
    expect(await sample({ ...place(), socket: at.socket }).finished).toMatchObject(REFUSED);
    expect(pidIn(at)).toBe(stock.child.pid);
    expect(await exchange(at.socket, "status\n")).toContain("QNetd address");
  });
});

describeWith({ root: true })("as PID 1", () => {
  test("bears its name, stays in the foreground and stops on SIGTERM", async () => {
    const at = place();
    const args = ["--pid", "--kill-child", process.execPath, ...argsFor(at)];
    const { child, finished } = launch("unshare", args);
    await untilAnswering(at.socket);
    expect(pidIn(at)).toBe(1);
    const pid = Number(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, "utf8"));
    expect(readFileSync(`/proc/${pid}/comm`, "utf8")).toBe("corosync-qdevic\n");
    process.kill(pid, "SIGTERM");
    expect((await finished).code).toBe(0);
  });
});
