import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { HeuristicsRunner } from "../../../src/qdevice/shell/heuristics-runner.js";
import { Child } from "../../../src/runtime/child.js";

const LONG_MS = 60_000;
vi.setConfig({ testTimeout: 30_000 });

let folder: string;
let runner: HeuristicsRunner;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), "heuristics-"));
  runner = new HeuristicsRunner({ usePath: false, processesMax: 160 });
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
// Reaping an orphan is up to init.
const dead = (pid) =>
  until(() => {
    if (existsSync(`/proc/${pid}`))
      expect(readFileSync(`/proc/${pid}/stat`, "utf8")).toMatch(/\) Z/);
  });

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
      { passed: false, detail: "not finished, since bad had already failed" },
      { passed: false, detail: "exited with code 3", output: "why\n" },
    ],
  });
  await reaped(await pidIn("pid"));
});

test("a crash fails, and takes the command's children with it", async () => {
  const outcome = await only(sh("sleep 60 & echo $! >pid; kill -KILL $$"));
  expect(outcome).toMatchObject({ passed: false, detail: "ended by SIGKILL" });
  await dead(await pidIn("pid"));
});

test("a command past its time ends with all its children, even deaf or detached ones", async () => {
  const script =
    "trap '' TERM; sleep 60 & echo $! >a; setsid sleep 60 & echo $! >b; echo $$ >c; wait";
  expect(await only(sh(script), 2000)).toMatchObject({
    passed: false,
    detail: "timed out after 2000 ms",
  });
  await dead(await pidIn("a"));
  await dead(await pidIn("b"));
  await reaped(await pidIn("c"));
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
  for (const [program, why] of [
    [join(folder, "missing"), "does not exist"],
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
});

test("a new run or cancel ends the last run, which may clean up but gives no result", async () => {
  const first = runner.run(
    [sh("trap 'touch tidy; exit' TERM; sleep 60 & echo $$ >a; wait")],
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

test("the process limit fails a run, and frees up again", async () => {
  runner = new HeuristicsRunner({ usePath: false, processesMax: 1 });
  const outcome = await runner.run([sh("exec sleep 60"), sh("true", "b")], LONG_MS);
  expect(outcome?.result).toBe("fail");
  expect(outcome?.commands[1]?.detail).toContain("heuristics_max_processes");
  await until(async () => expect((await only(sh("true"))).passed).toBe(true));
});

test("a child gets exactly the environment given", async () => {
  const options = { usePath: false, env: { A: "b c" }, timeoutMs: LONG_MS, outputBytesMax: 100 };
  expect((await new Child({ argv: ["/usr/bin/env"], ...options }).result).output).toBe("A=b c\n");
});
