import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { FOLLOWERS_MAX, serveControl } from "../../src/control/server.js";
import { createLog } from "../../src/observe/log/log.js";
import { QNETD_DEFAULTS } from "../../src/qnetd/settings.js";
import { describeWith } from "../support/needs.js";
import { init, type LoopbackQnetd, nodeList, preinit, startQnetd } from "../support/wire-client.js";
import {
  exchange,
  freezeAndFill,
  launch,
  PATIENCE,
  scratchFolder,
  untilAnswering,
} from "./harness.js";

function start(program: string, socketFile: string, ...args: string[]) {
  const script = fileURLToPath(new URL(`../../dist/cli/${program}.js`, import.meta.url));
  return launch(process.execPath, [script, ...args, "-p", socketFile]);
}

const run = (...how: Parameters<typeof start>) => start(...how).finished;

async function arbitrator(flavour: "castvote" | "stock" = "castvote", ...args: string[]) {
  const qnetd = await startQnetd(flavour, { args });
  onTestFinished(() => qnetd.stop());
  return qnetd;
}

async function joinNodes(qnetd: LoopbackQnetd, name: string, nodeIds: number[]) {
  for (const nodeId of nodeIds) {
    const lists = [nodeList("initialConfig", [1, 2]), nodeList("membership", [1, 2])];
    await (await qnetd.connect()).exchange(preinit(name), init({ nodeId }), ...lists);
  }
}

test("status puts the troubled cluster first, and a long reply arrives whole", async () => {
  const qnetd = await arbitrator();
  const { socketFile } = qnetd;
  await Promise.all(Array.from({ length: 150 }, (_, at) => joinNodes(qnetd, `fine${at}`, [1, 2])));
  await joinNodes(qnetd, 'z "\u202e', [1]);

  const all = await run("castvote", socketFile, "status");
  const headings = all.stdout.match(/^Cluster .*/gm);
  expect(headings).toHaveLength(151);
  expect(headings?.[0]).toBe('Cluster "z "\\u202e" (ffsplit, no certificates): AT RISK');
  expect(all.code).toBe(2);
  expect((await run("castvote", socketFile, "status", "-c", "fine7")).code).toBe(0);
  expect(await run("castvote", socketFile, "status", "-c", "typo")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('No node of cluster "typo"'),
  });

  const listed = await run("qnetd-tool", socketFile, "-l", "--json");
  expect(JSON.parse(listed.stdout).clusters).toHaveLength(151);
  expect(listed.stdout).not.toContain("\u202e");
  const summary = await run("qnetd-tool", socketFile, "-s", "--json");
  expect(JSON.parse(summary.stdout)).toMatchObject({ version: 1, connectedClients: 301 });
  const one = await run("castvote", socketFile, "status", "--json", "-c", 'z "\u202e');
  expect(JSON.parse(one.stdout).arbitrator.clusters).toMatchObject([
    {
      name: 'z "\u202e',
      connectedNodes: [1],
      partitions: [{ members: [1, 2], score: 1, hasVote: true }],
      decision: { state: "granted", rule: "majority" },
      health: { survivesNodeLoss: false },
    },
  ]);
  expect((await run("qnetd-tool", socketFile, "-H", "--json")).code).toBe(1);
});

test("events gives the history, follows, and says when the daemon goes", async () => {
  const qnetd = await arbitrator("castvote", "-S", "ipc_max_clients=1");
  await joinNodes(qnetd, "a", [1]);
  const follower = start("castvote", qnetd.socketFile, "events", "--follow", "-c", "a");
  await expect.poll(() => follower.output.stdout, PATIENCE).toContain("node 1 connected");
  await joinNodes(qnetd, "b", [1]);
  await joinNodes(qnetd, "a", [2]);
  await expect.poll(() => follower.output.stdout, PATIENCE).toContain("node 2 connected");
  expect(follower.output.stdout).not.toContain('"b"');

  const past = await run("castvote", qnetd.socketFile, "events", "--json", "-c", "b");
  const events = past.stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(events).toMatchObject([
    { type: "joined" },
    { type: "decision", state: "granted" },
    // The test client ends each exchange with a message that is refused.
    { type: "refused", claimedName: "b" },
  ]);
  expect(past.code).toBe(0);
  qnetd.child.kill("SIGKILL");
  expect(await follower.finished).toMatchObject({
    code: 3,
    stderr: expect.stringContaining("broke off"),
  });
});

test("followers have their own limit, may stall, and free their place on leaving", async () => {
  const localSocketFile = join(scratchFolder(), "s");
  const log = createLog({ name: "test", stream: new PassThrough().resume() });
  const bytes = 1_000_000;
  const follow = (_: unknown, __: unknown, stay: () => void) => (stay(), "x".repeat(bytes));
  const settings = { ...QNETD_DEFAULTS, localSocketFile, ipcClientsMax: 2 };
  const server = await serveControl(settings, { follow }, log, 1000);
  onTestFinished(() => server.close());
  const followers = [];
  while (followers.length < FOLLOWERS_MAX) {
    const socket = connect(localSocketFile);
    socket.write("follow\n");
    await once(socket, "readable");
    followers.push(socket);
  }
  // Each is dropped by the idle limit, which shows that it has passed for the followers too.
  for (let count = 0; count < 3; count++) expect(await exchange(localSocketFile, "")).toBe("");
  expect(await exchange(localSocketFile, "follow\n")).toContain("following already");
  followers.pop()?.destroy();
  await expect.poll(() => exchange(localSocketFile, "follow\n"), PATIENCE).toMatch(/^OK/);
  for (const socket of followers)
    expect(Buffer.concat(await socket.toArray()).length).toBe(bytes + 3);
});

test.each([
  ['OK\n{"version":1,"clusters":[\n{}', "status", 3, "broke off"],
  ['OK\n{"version":2}\n', "status", 4, "Restart it"],
  ["OK\n", "events", 3, "broke off"],
  ["OK\n \nError: this reply is incomplete: it went\n", "heuristics", 4, "it went"],
])("the reply %j fails %s", async (reply, command, code, words) => {
  const socketFile = join(scratchFolder(), "s");
  const server = createServer((socket) => socket.once("data", () => socket.end(reply)));
  await once(server.listen(socketFile), "listening");
  onTestFinished(() => void server.close());
  const result = await run("castvote", socketFile, command);
  expect(result).toMatchObject({ code, stdout: "", stderr: expect.stringContaining(words) });
});

test("a frozen daemon whose queue of clients is full is not called stopped", async () => {
  const qnetd = await arbitrator("castvote", "-S", "local_socket_backlog=1");
  await untilAnswering(qnetd.socketFile);
  await freezeAndFill(qnetd.child, qnetd.socketFile);
  const { code, stderr } = await run("castvote", qnetd.socketFile, "status");
  qnetd.child.kill("SIGCONT");
  expect(stderr).toContain("frozen or overloaded");
  expect(stderr).not.toContain("not running");
  expect(code).toBe(3);
});

test("a node without a lease is called stock only where leases are on offer", async () => {
  for (const [handover, label] of [
    ["safe", "stock qdevice"],
    ["immediate", "no lease"],
  ]) {
    const qnetd = await arbitrator("castvote", "-S", `handover=${handover}`);
    await joinNodes(qnetd, "a", [1]);
    const { stdout } = await run("castvote", qnetd.socketFile, "status");
    expect(stdout).toMatch(new RegExp(`node 1: has the vote, from \\S+, ${label}\n`));
  }
});

describeWith({ packages: ["corosync-qnetd"] })("against stock qnetd", () => {
  test("each command says what is missing", async () => {
    const { socketFile } = await arbitrator("stock");
    const refused = { code: 4, stdout: "", stderr: expect.stringContaining("stock") };
    for (const command of ["status", "events", "heuristics"]) {
      expect(await run("castvote", socketFile, command)).toEqual(refused);
    }
    expect(await run("qnetd-tool", socketFile, "-l", "--json")).toEqual(refused);
  });
});
