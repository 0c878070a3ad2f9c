import { existsSync, readFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { Child } from "../../src/runtime/child.js";

const OPTIONS = { usePath: false, env: { A: "b c" }, timeoutMs: 60_000, outputBytesMax: 100 };

const sh = (script, timeoutMs = OPTIONS.timeoutMs) =>
  new Child({ ...OPTIONS, argv: ["/bin/sh", "-c", script], timeoutMs }).result;

// Reaping an orphan is up to init.
const isDead = (pid) =>
  !existsSync(`/proc/${pid}`) || /\) Z/.test(readFileSync(`/proc/${pid}/stat`, "utf8"));

async function expectDead(output: string, count: number) {
  const pids = output.trim().split("\n");
  expect(pids).toHaveLength(count);
  await vi.waitFor(() => expect(pids.filter((pid) => !isDead(pid))).toEqual([]), 20_000);
}

test("a child gets exactly the environment given", async () => {
  expect((await new Child({ argv: ["/usr/bin/env"], ...OPTIONS }).result).output).toBe("A=b c\n");
});

test("a crash takes the child's children with it", async () => {
  const { ending, output } = await sh("sleep 60 & echo $!; kill -KILL $$");
  expect(ending).toEqual({ kind: "signalled", signal: "SIGKILL" });
  await expectDead(output, 1);
});

test("a child past its time ends with all its children, even deaf or detached ones", async () => {
  const script = "trap '' TERM; sleep 60 & echo $!; setsid sleep 60 & echo $!; echo $$; wait";
  const { ending, output } = await sh(script, 2000);
  expect(ending).toEqual({ kind: "timedOut" });
  await expectDead(output, 3);
});

test("of much output only the end is kept", async () => {
  const { output } = await sh("head -c 5000000 /dev/zero; echo end");
  expect([output.length, output.slice(-4)]).toEqual([100, "end\n"]);
});
