import { once } from "node:events";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { ask } from "../../src/control/client.js";
import { serveControl, type Commands } from "../../src/control/server.js";
import { createLog } from "../../src/observe/log/log.js";
import { QNETD_DEFAULTS, type QnetdSettings } from "../../src/qnetd/settings.js";
import { describeWith } from "../support/needs.js";
import { exchange, launch, PATIENCE, scratchFolder, startStockQnetd } from "./harness.js";

async function serve(commands: Commands, changes: Partial<QnetdSettings> = {}, idleMs?: number) {
  const settings = { ...QNETD_DEFAULTS, localSocketFile: join(scratchFolder(), "s"), ...changes };
  const log = createLog({ name: "test", stream: new PassThrough().resume() });
  const server = await serveControl(settings, { status: () => "fine\n", ...commands }, log, idleMs);
  onTestFinished(() => server.close());
  return settings.localSocketFile;
}

test("answers whether or not the client closes its side", async () => {
  const path = await serve({ slow: () => new Promise((done) => setTimeout(done, 20, "late")) });
  expect(await exchange(path, "STATUS\r\n")).toBe("OK\nfine\n");
  expect(await text(connect(path).end("slow\n"))).toBe("OK\nlate");
});

test("a throw becomes Error, or marks a reply that has begun as incomplete", async () => {
  function* failAfter(piece: string) {
    yield piece;
    throw new Error("broke");
  }
  const path = await serve({
    early: () => failAfter("x"),
    late: () => failAfter("x".repeat(20_000)),
  });
  expect(await exchange(path, "early\n")).toBe("Error\nbroke\n");
  expect(await exchange(path, "late\n")).toMatch(
    /^OK\nx+\nError: this reply is incomplete: broke\n$/,
  );
  expect(await exchange(path, "constructor\n")).toBe("Error\nUnknown command 'constructor'\n");
});

test("a reply above ipc_max_send_size arrives whole", async () => {
  const lines = Array.from({ length: 200_000 }, (_, n) => `🗳 ${n}\n`);
  const path = await serve(
    { list: () => lines, one: () => lines.join("") },
    { ipcSendBytesMax: 1024 },
  );
  for (const command of ["list", "one"]) {
    expect((await text((await ask(path, command)).body)) === lines.join("")).toBe(true);
  }
});

test("a client that does not read stops an endless reply, and is dropped", async () => {
  let pieces = 0;
  let ended = false;
  function* endless() {
    try {
      for (; ; pieces++) yield "x".repeat(1024);
    } finally {
      ended = true;
    }
  }
  const socket = connect(await serve({ endless }, {}, 500));
  socket.on("error", () => {}).write("endless\n");
  await expect.poll(() => ended, PATIENCE).toBe(true);
  expect(pieces).toBeLessThan(16_384);
  socket.destroy();
});

test("a quiet stream sends at once, and learns when its client leaves", async () => {
  let left = false;
  async function* follow(_request: unknown, gone: AbortSignal) {
    yield "first";
    await once(gone, "abort");
    left = true;
  }
  for await (const chunk of (await ask(await serve({ follow }), "follow", 0)).body) {
    expect(`${chunk}`).toBe("first");
    break;
  }
  await expect.poll(() => left, PATIENCE).toBe(true);
});

test("limits the line, the wait for it and the number of clients", async () => {
  expect(await exchange(await serve({}), "x".repeat(5000))).toBe("Error\nCommand too long\n");
  expect(await exchange(await serve({}, {}, 1000), "stat")).toBe("");
  const path = await serve({}, { ipcClientsMax: 1 });
  const first = connect(path);
  await once(first, "connect");
  expect(await exchange(path, "status\n")).toMatch(/^Error\nToo many local clients/);
  first.destroy();
  await expect.poll(() => exchange(path, "status\n"), PATIENCE).toBe("OK\nfine\n");
});

test("the client gives up on a silent daemon", async () => {
  const path = await serve({ hang: () => new Promise(() => {}) });
  await expect(ask(path, "hang", 50)).rejects.toThrow(/silent/);
});

test("applies the socket's umask and group", async () => {
  const gid = process.getuid!() === 0 ? 4242 : process.getgid!();
  const file = statSync(await serve({}, { localSocketUmask: 0o007, localSocketGroup: `${gid}` }));
  expect([file.mode & 0o777, file.gid]).toEqual([0o770, gid]);
  await expect(serve({}, { localSocketGroup: "no-such-group" })).rejects.toThrow(/no-such-group/);
});

test("refuses a path that is in use, holds another file or is too long", async () => {
  const live = await serve({});
  await expect(serve({}, { localSocketFile: live })).rejects.toThrow(/Another instance/);
  expect(existsSync(live)).toBe(true);
  const notes = join(scratchFolder(), "notes");
  writeFileSync(notes, "keep");
  await expect(serve({}, { localSocketFile: notes })).rejects.toThrow(/Can't create/);
  expect(readFileSync(notes, "utf8")).toBe("keep");
  await expect(serve({}, { localSocketFile: notes + "x".repeat(100) })).rejects.toThrow(/107/);
});

describeWith({ packages: ["corosync-qnetd"] })("beside stock", () => {
  test("splits random lines as stock's daemon does", async () => {
    const folder = scratchFolder();
    await startStockQnetd(join(folder, "pid"), join(folder, "s"));
    const ours = await serve({});
    const compare = async (line: string) =>
      void expect(await exchange(ours, `${line}\n`)).toBe(
        await exchange(join(folder, "s"), `${line}\n`),
      );
    const lines = fc.string({ unit: fc.constantFrom(...'""\\\\ \t\r\v\0\'abé') });
    await fc.assert(fc.asyncProperty(lines, compare), { seed: 5403, numRuns: 500 });
  });

  test("serves stock's tool", async () => {
    const path = await serve({ list: ({ verbose, cluster }) => `${verbose} ${cluster}` });
    const tool = launch("/usr/bin/corosync-qnetd-tool", ["-lv", "-c", 'a "b\\', "-p", path]);
    expect(await tool.finished).toEqual({ code: 0, stdout: 'true a "b\\', stderr: "" });
  });
});
