import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { encode } from "../../../src/protocol/codec.js";
import { ERRORS } from "../../../src/protocol/messages.js";
import { scratchPaths } from "../../pki/support.js";
import {
  init,
  type LoopbackQnetd,
  makeStores,
  nodeList,
  preinit,
  rawFrame,
  startQnetd,
} from "../../support/wire-client.js";

const newPath = scratchPaths();
let qnetd: LoopbackQnetd, credentials;

beforeAll(async () => {
  const stores = await makeStores(newPath(), "alpha", "pem");
  credentials = stores.credentials;
  qnetd = await startQnetd("castvote", { serverDir: stores.serverDir });
});
afterAll(() => qnetd.stop());

const logged = (text: string) => expect.poll(qnetd.log, { timeout: 20_000 }).toContain(text);

test("reads a conversation that is cut at any byte", async () => {
  const bytesOf = (cut: number) => Buffer.concat([preinit(`cut${1000 + cut}`), init()].map(encode));
  for (let cut = 1; cut < bytesOf(0).length; cut++) {
    const client = await qnetd.connect();
    client.send(bytesOf(cut).subarray(0, cut));
    // By the time of this answer, the server has read the first part.
    await qnetd.ask("status");
    expect(await client.exchange(bytesOf(cut).subarray(cut))).toMatchObject([
      { type: "preinitReply" },
      { type: "initReply", error: 0 },
    ]);
    client.destroy();
  }
});

test("gives many clusters their votes at once", async () => {
  const votes = Array.from({ length: 200 }, async (_, index) => {
    const client = await qnetd.connect();
    const lists = [nodeList("initialConfig", [1, 2]), nodeList("membership", [1, 2])];
    const frames = await client.exchange(preinit(`many${index}`), init(), ...lists);
    return frames.find(({ type }) => type === "voteInfo");
  });
  for (const vote of await Promise.all(votes)) expect(vote).toMatchObject({ vote: "ack" });
  expect((await qnetd.ask("list")).match(/^Cluster "many/gm)).toHaveLength(200);
});

test("drops a silent node after 1.5 heartbeats, and no other", async () => {
  const [silent, patient] = [await qnetd.connect(), await qnetd.connect()];
  await patient.exchange(preinit("quiet"), init({ nodeId: 2 }));
  const startMs = performance.now();
  await silent.exchange(preinit("quiet"), init({ heartbeatMs: 1000 }));
  expect(await silent.next()).toBeUndefined();
  expect(performance.now() - startMs).toBeGreaterThanOrEqual(1500);
  expect(await patient.exchange({ type: "echoRequest", seq: 9 })).toHaveLength(1);
});

test.each([
  ["changed within one connection", [preinit("one"), preinit("two")]],
  ["has control characters", [preinit("one\nCluster two")]],
  ["is longer than 255 bytes", [preinit("n".repeat(256))]],
])("closes a connection whose cluster name %s", async (fault, messages) => {
  const client = await qnetd.connect();
  await client.exchange(...messages);
  expect(client.closed).toBe(true);
  await logged(`its cluster name ${fault}.`);
});

test.each([
  [8, ERRORS.tooLong],
  [99, ERRORS.unsupportedMessage],
])("refuses a huge frame of type %i at its header", async (type, error) => {
  const client = await qnetd.connect();
  client.send(rawFrame(type).fill(0xff, 2));
  expect(await client.next()).toEqual({ type: "serverError", error });
});

test("tells close_notify from a connection that just ends", async () => {
  for (const nodeId of [1, 2]) {
    const client = await qnetd.connect();
    await client.exchange(preinit("alpha"));
    await client.startTls(credentials);
    expect(await client.exchange(init({ nodeId }))).toMatchObject([{ error: 0 }]);
    if (nodeId === 1) client.end();
    else client.raw.end();
  }
  const log = () => expect.poll(qnetd.log, { timeout: 20_000 });
  await log().toMatch(/"alpha": node 1 .*gave up the vote/);
  await log().toMatch(/"alpha": node 2 .*lost its connection/);
});

test("goes on after plaintext in place of a TLS hello", async () => {
  const client = await qnetd.connect();
  await client.exchange(preinit("alpha"), { type: "startTls", seq: 2 }, init());
  expect(client.closed).toBe(true);
  await logged("the TLS handshake failed");
  expect(await (await qnetd.connect()).exchange(preinit("alpha"))).toHaveLength(1);
});

test("serves nodes over IPv6", async () => {
  const six = await startQnetd("castvote", { host: "::1", args: ["-6"] });
  onTestFinished(() => six.stop());
  const client = await six.connect();
  expect(await client.exchange(preinit("six"), init())).toHaveLength(2);
  expect(await six.ask("list")).toContain(`address:\t\t::1:${client.raw.localPort}\n`);
});

test("goes on when a node leaves before any has sent its lists", async () => {
  // The shared one has used up this address's log lines.
  const qnetd = await startQnetd("castvote");
  onTestFinished(() => qnetd.stop());
  const [leaving, staying] = [await qnetd.connect(), await qnetd.connect()];
  await leaving.exchange(preinit("early"), init());
  await staying.exchange(preinit("early"), init({ nodeId: 2 }));
  leaving.destroy();
  await expect
    .poll(qnetd.log, { timeout: 20_000 })
    .toContain('"early": node 1 lost its connection');
  expect(await staying.exchange({ type: "echoRequest", seq: 9 })).toHaveLength(1);
});
