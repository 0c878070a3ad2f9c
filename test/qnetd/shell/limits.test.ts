import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { EventStream } from "../../../src/observe/event-stream.js";
import { encode } from "../../../src/protocol/codec.js";
import { FrameReader } from "../../../src/protocol/frames.js";
import { ERRORS } from "../../../src/protocol/messages.js";
import * as capacity from "../../../src/qnetd/shell/limits/capacity.js";
import { JOIN_MS_MAX, JoinDeadline } from "../../../src/qnetd/shell/limits/join-deadline.js";
import { REFUSAL_LINES_MAX } from "../../../src/qnetd/shell/limits/peer-log.js";
import {
  MESSAGE_BURST_MAX,
  MESSAGES_PER_SECOND_MAX,
} from "../../../src/qnetd/shell/limits/message-rate.js";
import { ArbitratorServer } from "../../../src/qnetd/shell/server.js";
import { QNETD_DEFAULTS } from "../../../src/qnetd/settings.js";
import { FairScheduler } from "../../../src/qnetd/shell/limits/fair-scheduler.js";
import { init, nodeList, preinit, rawFrame, WireClient } from "../../support/wire-client.js";
import { startQnetd } from "../../support/wire-client.js";

const ECHO = { type: "echoRequest" } as const;
const LISTS = [nodeList("initialConfig", [1, 2]), nodeList("membership", [1, 2])];
const eventually = (read) => expect.poll(read, { timeout: 40_000 });

/** A server in this process, with its events and log lines. */
async function serve(settings = {}) {
  const listener = createServer({ noDelay: true }).listen(0, "127.0.0.1");
  await once(listener, "listening");
  const [events, lines, stream] = [[], [], new EventStream()];
  stream.subscribe((event) => events.push(event));
  const keep = (line) => lines.push(line);
  const log = { debug: () => undefined, info: keep, notice: keep, warn: keep, error: keep };
  const all = { ...QNETD_DEFAULTS, tls: "off", ...settings };
  const server = new ArbitratorServer(listener, all, undefined, stream, log);
  onTestFinished(() => server.close());
  const { port } = listener.address();
  return { server, stream, events, lines, connect: () => WireClient.connect(port) };
}

async function join(qnetd, name, nodeId = 1) {
  const client = await qnetd.connect();
  const frames = await client.exchange(preinit(name), init({ nodeId }), ...LISTS);
  expect(frames[1]).toMatchObject({ type: "initReply", error: 0 });
  return client;
}

async function expectServed(client) {
  expect((await client.exchange(ECHO)).at(-1)).toMatchObject({ type: "echoReply" });
}

function useFakeTime() {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
}

test("a frame that drips in is moved to a larger buffer only now and then", () => {
  const frame = rawFrame(8, `7000 7000 ${"ab".repeat(0x7000)}`);
  const reader = new FrameReader(32_768);
  const concat = vi.spyOn(Buffer, "concat");
  const frames = [...frame].flatMap((byte) => (reader.push(Buffer.of(byte)), reader.next() ?? []));
  const moves = concat.mock.calls.length;
  concat.mockRestore();
  expect(frames).toEqual([{ type: "echoRequest", echoed: frame.subarray(6) }]);
  expect(moves).toBeLessThanOrEqual(Math.ceil(Math.log2(frame.length)));
});

test("a list may have 1,024 nodes, and no more", async () => {
  const client = await join(await serve(), "big");
  const ids = Array.from({ length: 1025 }, (_, index) => index + 1);
  const answerTo = async (list) => (await client.exchange(nodeList("changedConfig", list))).at(-1);
  expect(await answerTo(ids)).toMatchObject({ error: ERRORS.invalidConfigList });
  expect(await answerTo(ids.slice(0, -1))).toMatchObject({ type: "nodeListReply" });
});

test("a connection that says nothing is dropped, and one that has joined is not", async () => {
  const qnetd = await serve();
  const [member, idle] = [await join(qnetd, "alpha"), await qnetd.connect()];
  expect(await idle.next()).toBeUndefined();
  expect(qnetd.lines.at(-1)).toContain("sent nothing for 10 s");
  await expectServed(member);
});

test("progress postpones the deadline to join, but not for ever", () => {
  useFakeTime();
  const expire = vi.fn();
  const deadline = new JoinDeadline(() => false, expire);
  for (let ms = 5000; ms < JOIN_MS_MAX; ms += 5000) {
    vi.advanceTimersByTime(5000);
    deadline.progressed(performance.now());
  }
  expect(expire).not.toHaveBeenCalled();
  vi.advanceTimersByTime(5100);
  expect(expire).toHaveBeenCalledExactlyOnceWith(expect.stringContaining("within 120 s"));
});

test("10,000 nodes of one address fit, and the idlest of the most crowded goes first", () => {
  const room = new capacity.Capacity(0, Infinity);
  let count = 0;
  const arrive = (host, total, bytesRead = 0) => {
    for (let n = 0; n < total; n++) room.touch(++count, host, bytesRead);
    return room.surplus(count)?.id;
  };
  arrive("lone", 1);
  expect(arrive("crowd", 10_000)).toBeUndefined();
  room.touch(2, "crowd", 20);
  expect(arrive("crowd", capacity.UNJOINED_PER_HOST_MAX - 9999)).toBe(3);
  room.remove(3);
  expect(arrive("other", capacity.UNJOINED_MAX - count + 1)).toBeUndefined();
  expect(arrive("other", 1)).toBe(4);
  const firstBulky = count + 1;
  expect(arrive("bulk", capacity.BULKY_UNJOINED_MAX + 1, 30_000)).toBe(firstBulky);
});

test("idle connections do not use up -m", async () => {
  const qnetd = await serve({ clientsMax: 2 });
  const idle = [await qnetd.connect(), await qnetd.connect()];
  const members = [await join(qnetd, "alpha"), await join(qnetd, "beta")];
  for (const client of [...idle, await qnetd.connect()])
    expect(await client.next()).toBeUndefined();
  for (const member of members) await expectServed(member);
});

test("a peer that does not read is dropped, and its hold stays", async () => {
  const qnetd = await serve({ clientSendBuffersMax: 4 });
  const deaf = await join(qnetd, "deaf");
  deaf.raw.pause();
  deaf.send(...Array(600).fill(rawFrame(8, `7000 7000 ${"00".repeat(0x7000)}`)));
  await eventually(() => qnetd.lines.join()).toContain("does not read its replies");
  deaf.destroy();
  const { members, holds } = qnetd.server.arbitrator.clusters.get("deaf");
  expect([members.size, holds.get(1)?.nodeId]).toEqual([0, 1]);
});

test("a flooder is held to the rate and loses nothing, while others are served", async () => {
  const qnetd = await serve();
  const [flooder, bystander] = [await join(qnetd, "loud"), await join(qnetd, "quiet")];
  const count = MESSAGE_BURST_MAX + 2 * MESSAGES_PER_SECOND_MAX;
  const startMs = performance.now();
  const flood = flooder.exchange(...Array(count).fill(encode(ECHO)));
  expect(await Promise.race([flood, bystander.exchange(ECHO)])).toHaveLength(1);
  expect(await flood).toHaveLength(count);
  expect(performance.now() - startMs).toBeGreaterThan(1900);
});

test("costly work waits for its group's next turn, in order, and other groups do not", () => {
  useFakeTime();
  const [scheduler, done] = [new FairScheduler(), []];
  const clock = vi.spyOn(performance, "now").mockImplementation(() => 5 * done.length);
  for (const job of ["a1", "a2", "a3", "b1"]) scheduler.run(job[0], () => !done.push(job));
  expect(done).toEqual(["a1", "b1"]);
  vi.runAllTimers();
  clock.mockRestore();
  expect(done).toEqual(["a1", "b1", "a2", "a3"]);
});

test("one very long job earns its group no fresh turn", () => {
  useFakeTime();
  const [scheduler, done] = [new FairScheduler(), []];
  const clock = vi.spyOn(performance, "now").mockImplementation(() => 500 * done.length);
  for (const job of ["a1", "a2", "b1"]) scheduler.run(job[0], () => !done.push(job));
  clock.mockRestore();
  expect(done).toEqual(["a1", "b1"]);
});

test("reconnecting earns no more log lines, and every event is still published", async () => {
  const qnetd = await serve();
  const clients = await Promise.all(Array.from({ length: 30 }, qnetd.connect));
  await Promise.all(clients.map((client) => client.exchange(preinit("\n"))));
  qnetd.server.close();
  expect(qnetd.events).toHaveLength(30);
  expect(qnetd.lines).toHaveLength(REFUSAL_LINES_MAX + 1);
  expect(qnetd.lines.at(-1)).toContain("Suppressed 20 more log lines about 127.0.0.1");
});

test("watching a spare path leaves no trace", async () => {
  const qnetd = await serve();
  for (const ending of ["end", "destroy", "resetAndDestroy"]) {
    const client = await qnetd.connect();
    client.send({ ...preinit("alpha"), instanceId: 1n });
    expect(await client.next()).toMatchObject({ type: "preinitReply" });
    client.raw[ending]();
  }
  await eventually(() => qnetd.server.arbitrator.connectionCount).toBe(0);
  expect([qnetd.events, qnetd.lines]).toEqual([[], []]);
});

const explode = () => {
  throw new Error("planted fault");
};

test("an exception drops its cluster only, whose holds still bar a rival", async () => {
  const qnetd = await serve({ shortHolds: false });
  const [one, two] = [await join(qnetd, "hit", 1), await join(qnetd, "hit", 2)];
  const bystander = await join(qnetd, "other");
  const { referee } = qnetd.server.arbitrator.clusters.get("hit");
  vi.spyOn(referee, "decide").mockImplementationOnce(explode);
  await one.exchange(LISTS[1]);
  await two.exchange();
  expect([one.closed, two.closed]).toEqual([true, true]);
  expect(qnetd.lines.join()).toContain("planted fault");
  await expectServed(bystander);

  const rival = await qnetd.connect();
  const alone = nodeList("membership", [2], { ringId: { nodeId: 2, seq: 8n } });
  const frames = await rival.exchange(preinit("hit"), init({ nodeId: 2 }), LISTS[0], alone);
  expect(frames.map(({ vote }) => vote)).not.toContain("ack");
  expect(qnetd.events.findLast(({ type }) => type === "decision").state).toBe("waiting");
});

test("an exception in the parser drops one connection, and one in a reader none", async () => {
  const qnetd = await serve();
  qnetd.stream.subscribe(explode);
  const [one, two] = [await join(qnetd, "hit", 1), await join(qnetd, "hit", 2)];
  await one.exchange();
  const next = vi.spyOn(FrameReader.prototype, "next").mockImplementationOnce(explode);
  onTestFinished(() => next.mockRestore());
  await one.exchange(ECHO);
  expect(one.closed).toBe(true);
  await expectServed(two);
});

test("short of file descriptors, it keeps its clusters, its log and its local socket", async () => {
  const qnetd = await startQnetd("castvote", { descriptorsMax: 128 });
  onTestFinished(() => qnetd.stop());
  const member = await join(qnetd, "alpha");
  for (let n = 0; n < 300; n++) await qnetd.connect();
  await expectServed(await join(qnetd, "late"));
  for (let n = 0; n < 150; n++) await (await qnetd.connect()).exchange(preinit(`c${n}`), init());
  await expectServed(member);
  expect(await qnetd.ask("list cluster alpha")).toContain("Node ID 1");
  await eventually(qnetd.log).toContain("the limit of 128 open files");
  expect(qnetd.log().match(/open files/g).length).toBeLessThan(100);
});
