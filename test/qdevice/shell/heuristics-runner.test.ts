import { spawn } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { HeuristicsRunner } from "../../../src/qdevice/shell/heuristics-runner.js";

const LONG_MS = 60_000;
const KILL_DELAY_MS = 300;
vi.setConfig({ testTimeout: 30_000 });

let folder: string;
let runner: HeuristicsRunner;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), "heuristics-"));
  runner = new HeuristicsRunner({ usePath: false, processesMax: 160, killDelayMs: KILL_DELAY_MS });
});
afterEach(() => {
  runner.cancel();
  rmSync(folder, { recursive: true, force: true });
});

const sh = (script, name = "a") => ({
  name,
  argv: ["/bin/sh", "-c", `cd "$0"; ${script}`, folder],
});
const only = async (command, timeoutMs = LONG_MS) =>
  (await runner.run([command], timeoutMs))!.commands[0]!;
const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 20 });
const pidIn = (file) =>
  until(() => Number(/^(\d+)\n/.exec(readFileSync(join(folder, file), "utf8"))![1]));
const reaped = (pid) => until(() => expect(existsSync(`/proc/${pid}`)).toBe(false));
const written = (file) => until(() => readFileSync(join(folder, file)));

test("commands run in parallel, and pass when all do", async () => {
  const meet = (mine, theirs) =>
    sh(`touch ${mine}; until [ -e ${theirs} ]; do sleep .02; done`, mine);
  expect(await runner.run([meet("a", "b"), meet("b", "a")], LONG_MS)).toMatchObject({
    result: "pass",
    commands: [
      { name: "a", passed: true, detail: "exited with code 0" },
      { name: "b", passed: true },
    ],
  });
});

test("no shell reads the arguments", async () => {
  expect((await only({ name: "a", argv: ["/bin/echo", "$HOME;", "*"] })).output).toBe("$HOME; *\n");
});

test("the first failure decides, and ends the others", async () => {
  const slow = sh("echo $$ >pid; exec sleep 60", "slow");
  const bad = sh("until [ -s pid ]; do sleep .02; done; echo why >&2; exit 3", "bad");
  expect(await runner.run([slow, bad], LONG_MS)).toMatchObject({
    result: "fail",
    commands: [
      { passed: false, cutShort: true, detail: "not finished, since bad had already failed" },
      { passed: false, detail: "exited with code 3", output: "why\n" },
    ],
  });
  await reaped(await pidIn("pid"));
});

test("a death by any signal fails, and is told from an exit with the shell's code for it", async () => {
  for (const [script, detail] of [
    ["kill -KILL $$", "ended by SIGKILL"],
    ["kill -40 $$", "ended by signal 40"],
    ["exit 137", "exited with code 137"],
  ]) {
    expect(await only(sh(script))).toMatchObject({ passed: false, detail, output: "" });
  }
});

test("a command past its time gets SIGTERM and then SIGKILL", async () => {
  const script = "trap 'touch asked' TERM; echo $$ >pid; while :; do sleep .02; done";
  expect(await only(sh(script), 1000)).toMatchObject({
    passed: false,
    detail: "timed out after 1000 ms",
  });
  await written("asked");
  await reaped(await pidIn("pid"));
});

test("what a hanging command has started ends with it", async () => {
  await only(sh("sleep 60 & echo $! >pid; wait"), 1000);
  const pid = await pidIn("pid");
  // An orphan may stay a zombie where nothing reaps it.
  const state = () =>
    existsSync(`/proc/${pid}`) ? readFileSync(`/proc/${pid}/stat`, "utf8") : ") Z";
  await expect.poll(state, { timeout: 10_000 }).toContain(") Z");
});

test("a command that signals its own group can still pass", async () => {
  expect((await only(sh("trap '' TERM; kill 0; exit 0"))).passed).toBe(true);
});

test("every command starts and may finish, though the first has failed", async () => {
  runner = new HeuristicsRunner({ usePath: false, processesMax: 160 });
  const others = [..."bcdefgh"].map((name) => sh(`sleep .5; touch ${name}`, name));
  const outcome = await runner.run([{ name: "a", argv: ["/bin/false"] }, ...others], LONG_MS);
  expect(outcome?.result).toBe("fail");
  for (const { name } of others) await written(name);
});

test("/dev/stderr and /dev/stdout can be opened, and what goes there is kept", async () => {
  const script = "set -e; echo checking >/dev/stderr; echo done >/dev/stdout";
  expect(await only(sh(script))).toMatchObject({ passed: true, output: "checking\ndone\n" });
});

test("what a command leaves behind can go on writing, whatever the result", async () => {
  for (const code of [0, 1]) {
    await only(sh(`(set -e; sleep 1; head -c 1000000 /dev/zero; touch ${code}) & exit ${code}`));
  }
  await written("0");
  await written("1");
});

test("setsid does not turn a failure into a pass", async () => {
  expect((await only({ name: "a", argv: ["/usr/bin/setsid", "/bin/false"] })).passed).toBe(false);
});

test("a program that never loads times out, and does not block the daemon", async () => {
  // A lease makes opening the file wait, as a dead mount does.
  const program = join(folder, "leased");
  writeFileSync(program, "#!/bin/sh\n", { mode: 0o755 });
  const hold = `$SIG{IO} = "IGNORE"; open F, "+<leased"; fcntl F, 1024, 1 or die; open G, ">held"; sleep 10`;
  const holder = spawn("perl", ["-e", hold], { cwd: folder });
  onTestFinished(() => void holder.kill());
  await written("held");
  expect((await only({ name: "a", argv: [program] }, 500)).detail).toBe("timed out after 500 ms");
});

test("a grandchild that holds the pipes does not delay the result", async () => {
  const outcome = await only(sh("sleep 60 & echo $! >pid; echo done"));
  process.kill(await pidIn("pid"));
  expect(outcome).toMatchObject({ passed: true, output: "done\n" });
});

test("much output passes, and only its end is kept", async () => {
  const { passed, output } = await only(sh("head -c 5000000 /dev/zero; echo end"));
  expect([passed, output.length, output.slice(-4)]).toEqual([true, 4096, "end\n"]);
});

test("endless output times out like any other command", async () => {
  const outcome = await only(sh("echo $$ >pid; exec yes"), 1500);
  expect([outcome.detail, outcome.output.length]).toEqual(["timed out after 1500 ms", 4096]);
  await reaped(await pidIn("pid"));
});

test("a command that cannot start fails and says why", async () => {
  writeFileSync(join(folder, "plain"), "#!/bin/sh\n", { mode: 0o644 });
  writeFileSync(join(folder, "empty"), "", { mode: 0o755 });
  writeFileSync(join(folder, "dos"), "#!/bin/sh\r\n", { mode: 0o755 });
  for (const [program, why] of [
    [join(folder, "missing"), "does not exist"],
    [join(folder, "dos"), "interpreter"],
    [join(folder, "plain"), "not an executable file"],
    [join(folder, "empty"), "#! line"],
    [folder, "not an executable file"],
    ["true", "not looked for on PATH"],
    ["/bin/tr\0ue", "null bytes"],
  ]) {
    const { passed, detail } = await only({ name: "a", argv: [program] });
    expect(passed).toBe(false);
    expect(detail).toMatch(new RegExp(`^cannot start: .*${why}`));
  }
});

test("PATH is searched on request", async () => {
  runner = new HeuristicsRunner({ usePath: true, processesMax: 1 });
  expect((await only({ name: "a", argv: ["true"] })).passed).toBe(true);
  expect((await only({ name: "a", argv: ["no-such-program"] })).detail).toContain("is not on PATH");
});

test("a new run or cancel ends the last run, which may clean up but gives no result", async () => {
  const first = runner.run(
    [sh("trap 'kill $!; touch tidy; exit' TERM; sleep 60 & echo $$ >a; wait")],
    LONG_MS,
  );
  const firstPid = await pidIn("a");
  const second = runner.run([sh("echo $$ >b; exec sleep 60")], LONG_MS);
  expect(await first).toBeUndefined();
  await reaped(firstPid);
  expect(existsSync(join(folder, "tidy"))).toBe(true);
  const secondPid = await pidIn("b");
  runner.cancel();
  expect(await second).toBeUndefined();
  await reaped(secondPid);
});

test("commands of a run that was cut short do not fail the next one at the limit", async () => {
  runner = new HeuristicsRunner({ usePath: false, processesMax: 1, killDelayMs: LONG_MS });
  const first = runner.run([sh("echo $$ >a; exec sleep 60")], LONG_MS);
  await pidIn("a");
  expect((await runner.run([sh("true")], LONG_MS))?.result).toBe("pass");
  expect(await first).toBeUndefined();
});

test("the process limit fails a run, and frees up again", async () => {
  runner = new HeuristicsRunner({ usePath: false, processesMax: 1, killDelayMs: KILL_DELAY_MS });
  const outcome = await runner.run([sh("exec sleep 60"), sh("true", "b")], LONG_MS);
  expect(outcome?.result).toBe("fail");
  expect(outcome?.commands[1]?.detail).toContain("heuristics_max_processes");
  await until(async () => expect((await only(sh("true"))).passed).toBe(true));
});
