import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readlinkSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { describeWith } from "../support/needs.js";

const CASTVOTE = fileURLToPath(new URL("../../dist/cli/castvote.js", import.meta.url));
const SLOW = { timeout: 150_000 };

/** The processes that work in the folder, as each of the members' does. */
function processesIn(folder: string): string[] {
  return readdirSync("/proc").filter((pid) => {
    try {
      return readlinkSync(`/proc/${pid}/cwd`).startsWith(folder);
    } catch {
      return false;
    }
  });
}

function isDaemon(pid: string): boolean {
  try {
    return readlinkSync(`/proc/${pid}/exe`) === process.execPath;
  } catch {
    return false;
  }
}

interface Trial {
  /** Every arbitrator gets SIGSTOP when the output has this text. */
  freezeAt?: string;
  env?: Record<string, string>;
  /** Sent when the output has this text. */
  signal?: [NodeJS.Signals, string];
}

async function play({ freezeAt, env = {}, signal }: Trial) {
  // In memory, since three etcds on a disk that other tests keep busy would miss their elections.
  const scratch = mkdtempSync(join("/dev/shm", `castvote "it's", $HOME \\-`));
  try {
    const child = spawn(process.execPath, [CASTVOTE, "demo", "--group"], {
      env: { ...process.env, TMPDIR: scratch, ...env },
      timeout: SLOW.timeout - 20_000,
    });
    let [output, processesSeen, isFrozen] = ["", 0, false];
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text: string) => {
        output += text;
        processesSeen = Math.max(processesSeen, processesIn(scratch).length);
        if (freezeAt && output.includes(freezeAt) && !isFrozen) {
          isFrozen = true;
          for (const pid of processesIn(scratch))
            if (isDaemon(pid)) process.kill(Number(pid), "SIGSTOP");
        }
        if (signal && output.includes(signal[1]) && !child.killed) child.kill(signal[0]);
      });
    }
    const [status] = (await once(child, "close")) as [number | null];
    const leftOver = () => [...processesIn(scratch), ...readdirSync(scratch)];
    if (signal?.[0] === "SIGKILL") await expect.poll(leftOver, { timeout: 15_000 }).toEqual([]);
    expect(leftOver(), output).toEqual([]);
    return { status, output, processesSeen };
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

describeWith({ packages: ["etcd-server"] })("castvote demo --group", () => {
  test.concurrent("shows a lone survivor living through the owner's death", SLOW, async () => {
    // Etcd refuses to start if a variable repeats one of its flags.
    const { status, output } = await play({ env: { ETCD_NAME: "production" } });
    expect(status, output).toBe(0);
    const death = output.slice(output.indexOf("\n3. "));
    const [, dead, successor] = /(member \d) +Killed[^]*(member \d) +Takes over/.exec(death) ?? [];
    expect(successor, output).not.toBe(dead);
    expect(death).toMatch(
      /qdevice 1 +Connected[^]*The takeover took \d+\.\d s, and node 1 never lost/,
    );
    expect(output).not.toMatch(/\n2\. [^]*corosync 1 +not quorate/);
  });

  test.concurrent("fails when no member takes over", SLOW, async () => {
    const { status, output } = await play({ freezeAt: "Killed, with" });
    expect(status, output).toBe(1);
    expect(output).toMatch(/\n3\. [^]*corosync 1 +not quorate[^]*Node 1 lost quorum/);
  });

  test.for([
    ["SIGINT", 130],
    ["SIGKILL", null],
  ] as const)("leaves no process or file after %s", SLOW, async ([name, expected]) => {
    const { status, output, processesSeen } = await play({ signal: [name, "member 3"] });
    expect(status, output).toBe(expected);
    expect(processesSeen).toBeGreaterThanOrEqual(6);
  });

  test("says how to install etcd", async () => {
    const { status, output } = await play({ env: { PATH: "/nonexistent" } });
    expect(status).toBe(1);
    expect(output).toMatch(/is not on the PATH\. .*apt-get install etcd-server/);
  });

  test("shows the last words of an etcd that does not start", SLOW, async () => {
    const folder = mkdtempSync(join(tmpdir(), "castvote-broken-etcd-"));
    try {
      writeFileSync(join(folder, "etcd"), "#!/bin/sh\necho out of order; exit 1\n", {
        mode: 0o755,
      });
      const { status, output } = await play({ env: { PATH: folder } });
      expect(status).toBe(1);
      expect(output).toMatch(/The etcd of member \d has ended\. Its last output:\nout of order/);
    } finally {
      rmSync(folder, { recursive: true });
    }
  });
});
