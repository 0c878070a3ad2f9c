// One group of three, on real etcd. The tests run in order, and each leaves an owner at work.

import { once } from "node:events";
import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { askOn } from "../../../src/control/client.js";
import { loadCredentials } from "../../../src/pki/load.js";
import { encode } from "../../../src/protocol/codec.js";
import { ERRORS } from "../../../src/protocol/messages.js";
import { parseBulletin } from "../../../src/qnetd/group/bulletin.js";
import { PassWriter } from "../../../src/qnetd/group/passes.js";
import { scratchPaths } from "../../pki/support.js";
import { startEtcd } from "../../support/etcd.js";
import { byRole, LoopbackMember } from "../../support/group.js";
import { init, makeStores, preinit, rawFrame, WireClient } from "../../support/wire-client.js";

const newPath = scratchPaths();
const CASTVOTE_PREINIT = { ...preinit("alpha"), instanceId: 7n };
const clients = [];
let etcd, stores, members, owner, standby, other;

beforeAll(async () => {
  [etcd, stores] = await Promise.all([startEtcd(), makeStores(newPath(), "alpha", "pem")]);
  members = await Promise.all(
    [1, 2, 3].map(() => LoopbackMember.create(newPath(), stores.serverDir, etcd.qnetdFlags)),
  );
  await Promise.all(members.map((member) => member.start()));
  [owner, standby, other] = await byRole(members);
});
afterAll(async () => {
  for (const client of clients) client.destroy();
  await Promise.all(members.map((member) => member.stop()));
  await etcd.stop();
});

async function clientOf(member) {
  const client = await WireClient.connect(member.port);
  clients.push(client);
  return client;
}

async function nodeAt(member, nodeId) {
  const client = await clientOf(member);
  await client.exchange(preinit("alpha"));
  await client.startTls(stores.credentials);
  expect(await client.exchange(init({ nodeId }))).toMatchObject([{ error: 0 }]);
  return client;
}

/** Greets as a member does, and shows these credentials. */
async function poseAt(member, credentials) {
  const raw = connect(member.port, "127.0.0.1");
  clients.push(raw);
  raw.write(encode({ type: "preinit", clusterName: "x", forGroup: true }));
  await once(raw, "data");
  const socket = connectTls({ socket: raw, ...credentials, rejectUnauthorized: false });
  socket.on("error", () => undefined);
  await once(socket, "secureConnect");
  return socket;
}

describe("a standby", () => {
  test("passes a node on, with its own address and its own TLS", async () => {
    const node = await nodeAt(standby, 1);
    const { clusters } = await owner.snapshot();
    const address = `127.0.0.1:${node.raw.localPort}`;
    expect(clusters[0].nodes).toMatchObject([{ nodeId: 1, address, security: "verified" }]);
    expect(await standby.group()).toMatchObject({ relayedConnections: 1, ready: true });
  });

  test("answers the owner's commands", async () => {
    expect(await other.ask("list verbose")).toBe(await owner.ask("list verbose"));
    expect(await other.ask('list cluster "no such"')).toBe("OK\n");
    expect((await other.snapshot()).clusters).toMatchObject([{ name: "alpha" }]);
    expect(await other.ask("withdraw 00")).toMatch(/^Error\nNo open invitation has that id\./);
  });

  test("gives the owner's id, and tells only a castvote node of the group", async () => {
    const { term } = await owner.group();
    const groupMembers = members.map(({ address }) => address).sort();
    await owner.until("to link", async () => {
      const [reply] = await (await clientOf(owner)).exchange(CASTVOTE_PREINIT);
      return reply.groupMembers === groupMembers.join(" ");
    });
    for (const member of members) {
      expect(await (await clientOf(member)).exchange(CASTVOTE_PREINIT)).toMatchObject([
        { instanceId: BigInt(`0x${term}`), groupOwner: owner.address },
      ]);
      expect(await (await clientOf(member)).exchange(preinit("alpha"))).toEqual([
        { type: "preinitReply", seq: 1, tls: "on", clientCertRequired: true },
      ]);
    }
  });

  test("leaves odd first bytes to the owner, however they are cut", async () => {
    const dripping = await clientOf(standby);
    for (const byte of encode(preinit("alpha"))) {
      await new Promise((resolve) => dripping.raw.write(Buffer.of(byte), resolve));
    }
    expect(await dripping.next()).toMatchObject({ type: "preinitReply" });
    const odd = [
      [rawFrame(99), ERRORS.unsupportedMessage],
      [rawFrame(0, "0001"), ERRORS.cannotDecode],
      [rawFrame(0, "00".repeat(100_000)), ERRORS.tooLong],
    ];
    for (const [frame, error] of odd)
      expect(await (await clientOf(standby)).exchange(frame)).toMatchObject([{ error }]);
  });

  test("passes on that a stock node ended TLS properly", async () => {
    (await nodeAt(standby, 2)).end();
    await owner.until("to see it stop", () => /node 2 .*(stopped|gave)/.test(owner.log));
    expect(owner.log).not.toContain("node 2 lost its connection");
  });
});

describe("a stranger", () => {
  const origin = { host: "192.0.2.1", port: 1, isLocal: false };

  test.each([
    ["no certificate", () => ({}), "it showed no certificate"],
    ["a cluster's", () => stores.credentials, "its key is not this arbitrator's"],
    [
      "another arbitrator's",
      async () =>
        loadCredentials((await makeStores(newPath(), "b", "pem")).serverDir, "QNetd Cert"),
      "from another CA",
    ],
  ])("cannot pose as a member with %s", async (_, credentialsOf, why) => {
    const socket = await poseAt(owner, await credentialsOf());
    await expect(askOn(socket, "revoke alpha", 5000)).rejects.toThrow();
    await owner.until("to log it", () => owner.log.includes(why));
    expect(await owner.ask("clusters")).toContain('"revokedAt":null');
  });

  test("cannot forge a node's address, nor use a member's pass twice", async () => {
    const link = await poseAt(owner, await loadCredentials(stores.serverDir, "QNetd Cert"));
    const lines = (await askOn(link, "watch", 0)).body[Symbol.asyncIterator]();
    const { key } = parseBulletin(`${(await lines.next()).value}`.split("\n")[0]);
    const answerTo = async (pass) => (await clientOf(owner)).exchange(pass, preinit("alpha"));

    const pass = new PassWriter(key).frameFor(origin);
    const altered = Buffer.from(
      pass.toString("latin1").replace("192.0.2.1", "192.0.2.9"),
      "latin1",
    );
    expect(await answerTo(altered)).toEqual([]);
    expect(await answerTo(new PassWriter({ ...key, secret: "x" }).frameFor(origin))).toEqual([]);
    expect(await answerTo(encode({ type: "preinit", relayedFor: Buffer.of(1) }))).toEqual([]);
    expect(await answerTo(pass)).toMatchObject([{ type: "preinitReply" }]);
    expect(await answerTo(pass)).toEqual([]);
    await owner.until("to log it", () => owner.log.includes("without a valid signature"));
  });

  test("cannot slip a pass or a member's greeting through a standby", async () => {
    const pass = new PassWriter({ id: "a", secret: "b" }).frameFor(origin);
    expect(await (await clientOf(standby)).exchange(pass, preinit("alpha"))).toEqual([]);
    const client = await clientOf(standby);
    await client.exchange(preinit("alpha"));
    expect(await client.exchange(pass, { ...preinit("alpha"), forGroup: true })).toMatchObject([
      { error: ERRORS.unexpectedMessage },
      { error: ERRORS.unexpectedMessage },
    ]);
  });
});

describe("a change of owner", () => {
  test("after a freeze, the old owner answers nothing, and held nodes reach the new one", async () => {
    const [direct, relayed] = [await nodeAt(owner, 3), await nodeAt(standby, 4)];
    const [frozen, before] = [owner, await owner.group()];
    frozen.child.kill("SIGSTOP");
    direct.send({ type: "echoRequest", seq: 9 });
    const held = await clientOf(standby);
    held.send(CASTVOTE_PREINIT);

    const greeting = await held.next();
    [owner] = await byRole([standby, other]);
    const { term } = await owner.group();
    expect(term).not.toBe(before.term);
    expect(greeting).toMatchObject({ instanceId: BigInt(`0x${term}`), groupOwner: owner.address });
    expect(await relayed.next()).toBeUndefined();

    frozen.child.kill("SIGCONT");
    expect(await direct.next()).toBeUndefined();
    [owner, standby, other] = await byRole(members);
    expect((await frozen.group()).term).toBe(term);
  });

  test("an orderly stop releases the term, and the member can then be dismissed", async () => {
    const stopped = owner;
    expect(await standby.ask(`dismiss ${stopped.address}`)).toContain("not known to be gone");
    const { term } = await stopped.group();
    await stopped.stop("SIGTERM");
    expect(stopped.child.exitCode).toBe(0);
    const history = await etcd.etcdctl("get", "/castvote/shards/0/owner", "-w", "json");
    const successor = JSON.parse(history).kvs[0];
    const key = ["/castvote/shards/0/owner", "--print-value-only"];
    const last = await etcd.etcdctl("get", ...key, `--rev=${successor.mod_revision - 1}`);
    const now = Buffer.from(successor.value, "base64").toString();
    expect([last, now].map((it) => JSON.parse(it))).toContainEqual(
      expect.objectContaining({ term, released: true }),
    );

    members = [owner, standby] = await byRole([standby, other]);
    const stateOf = async () =>
      (await standby.group()).members.find((it) => it.address === stopped.address)?.state;
    await standby.until("to see it stopped", async () => (await stateOf()) === "stopped");
    expect(await standby.ask(`dismiss ${stopped.address}`)).toContain('"isMember":true');
    expect(await stateOf()).toBeUndefined();
  });

  test("without etcd nobody answers and a node is told why, and then the term goes on", async () => {
    const { term } = await owner.group();
    // Only a member that was known to follow this term can vouch for it.
    const noteOf = async ({ address }) =>
      JSON.parse(await etcd.etcdctl("get", `/castvote/members/${address}`, "--print-value-only"));
    await owner.until("to be followed", async () => (await noteOf(standby)).term === term);
    const { beat } = await noteOf(owner);
    await owner.until("to renew", async () => (await noteOf(owner)).beat > beat + 1);
    const node = await nodeAt(owner, 5);
    etcd.members[0].freeze();
    expect(await node.next()).toBeUndefined();
    const [castvote, stock] = [await clientOf(standby), await clientOf(standby)];
    castvote.send(CASTVOTE_PREINIT);
    stock.send(preinit("alpha"));
    expect(await castvote.next()).toMatchObject({
      error: ERRORS.noOwner,
      reason: expect.stringMatching(/etcd/i),
    });
    expect(await stock.next()).toBeUndefined();
    expect(await standby.ask("list")).toMatch(/^Error\nNo member of the group is deciding votes/);

    etcd.members[0].thaw();
    await byRole(members);
    expect((await standby.group()).term).toBe(term);
  });
});
