// Each of these mistakes could make a second arbitrator. The tests run in order.

import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { TTL_MS } from "../../../src/qnetd/core/group/election.js";
import { storedGroupPath } from "../../../src/qnetd/stored-group-path.js";
import { scratchPaths } from "../../pki/support.js";
import { startEtcd } from "../../support/etcd.js";
import { freePort } from "../../support/free-port.js";
import { byRole, LoopbackMember } from "../../support/group.js";
import { makeStores, preinit, WireClient } from "../../support/wire-client.js";

const newPath = scratchPaths();
const made = [];
let etcd, otherEtcd, serverDir, first, second;

async function newMember(store = serverDir, flags = etcd.qnetdFlags) {
  const member = await LoopbackMember.create(newPath(), store, flags);
  made.push(member);
  return member;
}

async function refusalOf(member, flags = member.flags) {
  await member.start(flags);
  await member.until("to exit", () => !member.running);
  await member.exited;
  expect(member.child.exitCode).toBe(1);
  return member.log;
}

beforeAll(async () => {
  [etcd, otherEtcd, { serverDir }] = await Promise.all([
    startEtcd(),
    startEtcd(),
    makeStores(newPath(), "alpha", "pem"),
  ]);
  [first, second] = [await newMember(), await newMember()];
  await Promise.all([first.start(), second.start()]);
  [first, second] = await byRole([first, second]);
  await second.stop("SIGTERM");
});
afterAll(async () => {
  await Promise.all(made.map((member) => member.stop()));
  await Promise.all([etcd.stop(), otherEtcd.stop()]);
});

test("a member with another CA is refused", async () => {
  const stranger = await newMember((await makeStores(newPath(), "b", "pem")).serverDir);
  expect(await refusalOf(stranger)).toContain("has another CA than this member");
  expect(await etcd.etcdctl("get", "--prefix", "/castvote/")).not.toContain(stranger.address);
});

test("an --advertise that leads elsewhere is refused, with where it leads", async () => {
  const member = await newMember();
  const web = createServer((socket) => socket.resume().end("HTTP/1.1 400 Bad Request\r\n\r\n"));
  await once(web.listen(0, "127.0.0.1"), "listening");
  const cases = [
    [`127.0.0.1:${await freePort()}`, "nothing listens on that port"],
    [first.address, "another arbitrator answers there"],
    [`localhost:${first.port}`, `the member that answers there is ${first.address}`],
    [`127.0.0.1:${web.address().port}`, "what answers there is not an arbitrator"],
  ];
  for (const [address, why] of cases) {
    expect(await refusalOf(member, [...etcd.qnetdFlags, "--advertise", address])).toContain(
      `--advertise ${address} does not lead to this member: ${why}`,
    );
  }
  web.close();
});

test("a member is refused under another prefix, or on another etcd", async () => {
  expect(await refusalOf(second, [...second.flags, "--etcd-prefix", "/other/"])).toContain(
    "is under /castvote/ in etcd, and not under /other/",
  );
  const elsewhere = [...otherEtcd.qnetdFlags, "--advertise", second.address];
  expect(await refusalOf(second, elsewhere)).toContain("So that is another etcd");
  expect(await otherEtcd.etcdctl("get", "--prefix", "")).toBe("");

  const founder = await newMember(serverDir, otherEtcd.qnetdFlags);
  await founder.start();
  const [own, found] = [(await first.group()).id, (await founder.group()).id];
  await founder.stop();
  expect(await refusalOf(second, elsewhere)).toContain(
    `belongs to group ${own}, but the group under /castvote/ in etcd is ${found}`,
  );
});

test("a member with a new --advertise does not pass for two", async () => {
  const address = `localhost:${second.port}`;
  await second.start([...etcd.qnetdFlags, "--advertise", address]);
  const listed = async (wanted) =>
    (await first.group()).members.find((it) => it.address === wanted);
  await first.until("to see both names", async () => {
    const [renamed, old] = [await listed(address), await listed(second.address)];
    return renamed?.state === "standby" && old.linkFault?.includes(address);
  });
  expect(await listed(second.address)).toMatchObject({ state: "stopped" });
  await second.stop("SIGTERM");
  await first.until("to dismiss it", async () => /^OK/.test(await first.ask(`dismiss ${address}`)));
  await second.start();
  await second.stop("SIGTERM");
});

test("a member without a store is told to copy one, even with -s off", async () => {
  const member = await newMember();
  const flags = [...member.flags, "-s", "off", "-S", `nss_db_dir=${newPath()}`];
  expect(await refusalOf(member, flags)).toContain("members know each other by it");
});

test("a damaged record of the group is named", async () => {
  const member = await newMember(second.storeDir);
  writeFileSync(storedGroupPath(member.storeDir), "{");
  expect(await refusalOf(member)).toContain(`${storedGroupPath(member.storeDir)}, which names`);
});

test("a member runs alone only while the others are stopped, and they then wait for it", async () => {
  expect(await refusalOf(second, [])).toContain(`a group that is running at ${first.address}`);
  await first.stop("SIGTERM");
  await second.start([]);
  expect(second.log).toContain("and runs alone");
  expect((await second.snapshot()).group).toBeUndefined();

  await first.start();
  const client = await WireClient.connect(first.port);
  client.send({ ...preinit("alpha"), instanceId: 7n });
  // This answer comes well after a takeover would have.
  expect((await client.next()).reason).toContain(`${second.address} runs without --etcd`);
  expect(second.log).toContain("restart this arbitrator with --etcd");
  expect(second.log).not.toContain("castvote invite");

  expect(await first.ask(`dismiss ${second.address}`)).toContain("Stop its qnetd first");

  // Its silence does not end the wait, nor does a restart of the member that waits.
  second.child.kill("SIGSTOP");
  await first.stop("SIGTERM");
  await first.start();
  await sleep(TTL_MS + 1500);
  const { owner, members } = await first.group();
  second.child.kill("SIGCONT");
  expect(owner).toBeNull();
  expect(members).toContainEqual(expect.objectContaining({ state: "alone" }));

  await second.stop("SIGTERM");
  await second.start();
  await byRole([first, second]);
});

test("an old memory of one that ran alone does not unseat the owner", async () => {
  await second.stop("SIGTERM");
  await byRole([first]);
  const { term } = await first.group();
  const mute = createServer((socket) => socket.on("error", () => undefined).resume());
  await once(mute.listen(0, "127.0.0.1"), "listening");
  const gone = `127.0.0.1:${mute.address().port}`;
  const path = storedGroupPath(second.storeDir);
  const stored = JSON.parse(readFileSync(path, "utf8"));
  writeFileSync(
    path,
    JSON.stringify({ ...stored, members: [...stored.members, gone], alone: [gone] }),
  );
  await second.start();
  await sleep(TTL_MS + 1000);
  mute.close();
  expect((await first.group()).term).toBe(term);
});

test("a member that is down is not forgotten when etcd is wiped, nor is a stranger taken for it", async () => {
  await second.stop("SIGTERM");
  await byRole([first]);
  const { term } = await first.group();
  await etcd.etcdctl("del", "--prefix", "/castvote/");
  await second.start(["-s", "off", "-S", `nss_db_dir=${newPath()}`]);
  await first.until("to begin a new term", async () => {
    return ![null, term].includes((await first.group()).term);
  });
  const listed = (await first.group()).members.find((it) => it.address === second.address);
  expect(listed.linkFault).toContain("without TLS answers there, and is no member");
});

test("two members that have come to use different etcds still have one owner", async () => {
  await Promise.all([first.stop("SIGTERM"), second.stop("SIGTERM")]);
  await otherEtcd.etcdctl("del", "--prefix", "/castvote/");
  await second.start([...otherEtcd.qnetdFlags, "--advertise", second.address]);
  await byRole([second]);
  await first.start();
  expect((await byRole([first, second]))[0]).toBe(second);

  // Only over a link that stands can it hear of its successor before it renews its own term.
  await second.until("to link", () => second.log.includes(`Member ${first.address} answers.`));
  second.child.kill("SIGSTOP");
  await byRole([first]);
  // Until the frozen one is past its deadline too.
  await sleep(TTL_MS);
  second.child.kill("SIGCONT");
  expect((await byRole([first, second]))[0]).toBe(first);
});
