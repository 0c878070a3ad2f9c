import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, test } from "vitest";
import { runDemo } from "../../src/demo/demo.js";
import { SCENES } from "../../src/demo/scenes.js";

const CASTVOTE = fileURLToPath(new URL("../../dist/cli/castvote.js", import.meta.url));

async function play({ flags = [] as string[], interruptAt = "", subfolder = "" }) {
  // The path goes into a heuristics command, so it must survive quoting.
  const scratch = mkdtempSync(join(tmpdir(), `castvote "it's" $HOME \\-`));
  try {
    const env = { ...process.env, TMPDIR: join(scratch, subfolder) };
    const child = spawn(process.execPath, [CASTVOTE, "demo", ...flags], { env, timeout: 110_000 });
    let output = "";
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text: string) => {
        output += text;
        if (interruptAt && output.includes(interruptAt) && !child.killed) child.kill("SIGINT");
      });
    }
    const [status] = (await once(child, "close")) as [number | null];
    return { status, output, leftOver: readdirSync(scratch) };
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

describe.concurrent("castvote demo", { timeout: 120_000 }, () => {
  test("moves a dead daemon's vote only after its corosync has dropped it", async ({ expect }) => {
    const { status, output, leftOver } = await play({});
    expect({ status, leftOver }, output).toEqual({ status: 0, leftOver: [] });
    const death = output.slice(output.indexOf("\n4. "), output.indexOf("\n5. "));
    expect(death).toMatch(/Waiting[^]*corosync 2 +not quorate[^]*corosync 1 +QUORATE/);
    expect(death).toContain("QUORATE until it counts again: node 2, without the vote");
    expect(output).not.toMatch(/QUORATE: node \d, without|not quorate: node \d, with /);
    expect(output).toContain("never quorate at once");
    expect(output).not.toMatch(/reported \(|It is not known/);
  });

  test("fails when the vote is handed over at once", async ({ expect }) => {
    const { status, output, leftOver } = await play({ flags: ["--handover", "immediate"] });
    expect({ status, leftOver }, output).toEqual({ status: 1, leftOver: [] });
    expect(output).toMatch(/\n4\. [^]*Both halves were quorate at once/);
    expect(output).not.toContain("never quorate at once");
  });

  test("fails when the wrong half wins", async ({ expect }) => {
    const demo = runDemo({
      scenes: [SCENES[0]!, { ...SCENES[1]!, winners: [2] }],
      handover: "safe",
      print: () => undefined,
      interrupted: new AbortController().signal,
      sceneMsMax: 15_000,
    });
    await expect(demo).rejects.toThrow("quorum and the vote were not with node 2 alone");
  });

  test.for(["Making", "\n2. "])("cleans up after Ctrl-C at %j", async (interruptAt, { expect }) => {
    const { status, output, leftOver } = await play({ interruptAt });
    expect({ status, leftOver }, output).toEqual({ status: 130, leftOver: [] });
    expect(output).not.toContain("\n5. ");
  });

  test("says what to do when it has nowhere to write", async ({ expect }) => {
    const { status, output } = await play({ subfolder: "missing" });
    expect(status).toBe(1);
    expect(output).toMatch(/No such file or directory\. .* set TMPDIR to another folder/);
  });
});
