import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { describeWith } from "../support/needs.js";
import { launch, scratchFolder, startStockQnetd } from "./harness.js";

const STOCK = { qnetd: "/usr/bin/corosync-qnetd-tool", qdevice: "/usr/sbin/corosync-qdevice-tool" };
type Daemon = keyof typeof STOCK;

const ours = (daemon: Daemon, args: string[]) =>
  launch(process.execPath, [`dist/cli/${daemon}-tool.js`, ...args]).finished;

async function expectSame(daemon: Daemon, args: string[]) {
  const stock = await launch(STOCK[daemon], args).finished;
  // getopt names the program by the path that started it.
  stock.stderr = stock.stderr.replace(/^\/usr\/s?bin\//, "");
  expect(await ours(daemon, args), args.join(" ")).toEqual(stock);
  return stock;
}

async function answering(reply: string) {
  const path = join(scratchFolder(), "s");
  const server = createServer((socket) => socket.once("data", () => socket.end(reply)));
  onTestFinished(() => void server.close());
  await once(server.listen(path), "listening");
  return path;
}

/** Joins as node 1 of the cluster "alpha": a preinit, then an init for ffsplit. */
async function joinCluster(port: number) {
  const init =
    "0009000400000001 000b00020001 000c00040001d4c0 001500050100000000 000d000c000000010000000000000001";
  const socket = connect(port, "127.0.0.1").on("error", () => {});
  onTestFinished(() => void socket.destroy());
  for (const frame of ["0000 00000009 00010005616c706861", `0003 0000002f ${init}`]) {
    socket.write(Buffer.from(frame.replaceAll(" ", ""), "hex"));
    await once(socket, "data");
  }
}

test("a daemon that closes without an answer is not a success", async () => {
  const result = await ours("qnetd", ["-s", "-p", await answering("")]);
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining("No full answer") });
});

test("a reply that fails after OK is not a success", async () => {
  const reply = "OK\nCluster\nError: this reply is incomplete: broken\n";
  const result = await ours("qnetd", ["-l", "-p", await answering(reply)]);
  expect(result).toMatchObject({ code: 4, stderr: expect.stringContaining("incomplete") });
});

describeWith({ packages: ["corosync-qnetd", "corosync-qdevice"] })("beside stock's tools", () => {
  test.each(["qnetd", "qdevice"] as const)("%s-tool fails in the same ways", async (daemon) => {
    const missing = join(scratchFolder(), "missing");
    for (const args of [[], ["-sh"], ["-x"], ["-p"], ["-c"], ["--status"]]) {
      expect((await expectSame(daemon, ["-p", missing, ...args])).code).toBe(1);
    }
    expect((await expectSame(daemon, ["-sp", missing])).code).toBe(3);
    expect((await expectSame(daemon, ["-s", "-p", await answering("What\n")])).code).toBe(3);
    expect((await expectSame(daemon, ["-s", "-p", await answering("Error\nNo\n")])).code).toBe(4);
  });

  test("the same answers from stock's daemon, which -H then stops", async () => {
    const folder = scratchFolder();
    const path = join(folder, "s");
    const stock = await startStockQnetd(join(folder, "pid"), path);
    await joinCluster(stock.port);
    const printed = async (...args: string[]) =>
      (await expectSame("qnetd", [...args, `-p${path}`])).stdout;
    expect(await printed("-s")).toContain("QNetd address:");
    expect(await printed("-l", "-sv", "stray")).toContain("Maximum send/receive size");
    expect(await printed("-l")).toContain('Cluster "alpha":');
    expect(await printed("-lvc", "alpha")).toContain('Cluster "alpha":');
    expect(await printed("-l", "-c", "")).toContain('Cluster "alpha":');
    expect(await printed("-l", "-c", 'al "pha')).toBe("");
    await expectSame("qdevice", ["-sv", "-p", path]);
    expect(await ours("qnetd", ["-H", "-p", path])).toEqual({ code: 0, stdout: "", stderr: "" });
    expect((await stock.finished).code).toBe(0);
    expect((await expectSame("qnetd", ["-s", "-p", path])).code).toBe(3);
  });
});
