import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import type { QnetdEvent } from "../../../src/qnetd/core/events.js";
import type { KeyStore, Transaction } from "../../../src/qnetd/core/group/transaction.js";
import { revoked, withCertificate } from "../../../src/qnetd/core/register/changes.js";
import { type ClusterRecord, Register } from "../../../src/qnetd/core/register/register.js";
import { makeInvitation } from "../../../src/qnetd/desk/desk.js";
import { readRegister, writeRegister } from "../../../src/qnetd/desk/register-file.js";
import { SharedRegister } from "../../../src/qnetd/desk/shared-register.js";
import { Etcd } from "../../../src/qnetd/etcd/client.js";
import { scratchPaths } from "../../pki/support.js";
import { type EtcdCluster, startEtcd } from "../../support/etcd.js";

const newPath = scratchPaths();
const until = (read: () => unknown) => expect.poll(read, { timeout: 30_000 });
let etcd: EtcdCluster;
beforeAll(async () => void (etcd = await startEtcd()));
afterAll(() => etcd.stop());

const isWrite = ({ onSuccess }: Transaction) => onSuccess.some(({ kind }) => kind === "put");
const blank = (name: string) => Register.EMPTY.recordOf(name);
const joined = (record: ClusterRecord, keyId: string) =>
  withCertificate(record, { keyId, nodeId: 1, invitationId: "0a", endsAtMs: 1, revoked: false });

async function member(prefix: string, copy: readonly ClusterRecord[] | string = [], on = etcd) {
  const path = `${newPath()}/register.json`;
  mkdirSync(dirname(path));
  if (typeof copy === "string") writeFileSync(path, copy);
  else await writeRegister(path, new Register(copy));
  const ignore = () => undefined;
  const client = await Etcd.open(
    { ...on.settings, prefix },
    { clusterId: undefined, onClusterId: ignore, publish: ignore },
  );
  const events: QnetdEvent[] = [];
  const sent: Transaction[] = [];
  /** A test replaces `transact` to disturb the way to etcd. */
  const way: KeyStore = { transact: (...args) => client.transact(...args) };
  const store: KeyStore = { transact: (...args) => (sent.push(args[0]), way.transact(...args)) };
  const register = new SharedRegister(store, path, (event) => events.push(event));
  onTestFinished(() => (register.stop(), client.close()));
  await register.load();
  const edit = (name: string, change: (record: ClusterRecord) => ClusterRecord) =>
    register.change((now, save) => save(now.with(change(now.recordOf(name)))));
  return {
    ...{ path, client, way, sent, register, edit },
    log: () => events.map(({ message }) => message).join("\n"),
    follow: () => register.follow(ignore),
    read: () => register.change((now) => Promise.resolve(now)),
    revoke: (name: string) => edit(name, (record) => revoked(record, Date.now())),
    bars: (name: string, keyId?: string) => register.current.bars(name, keyId),
  };
}

async function following(...args: Parameters<typeof member>) {
  const made = await member(...args);
  made.follow();
  await made.read();
  return made;
}

const stored = (prefix: string) => etcd.etcdctl("get", "--prefix", `${prefix}register/clusters/`);

test("a change reaches the other members and their copies, which fetch only that", async () => {
  const one = await member("/a/", [revoked(blank("old"), 1)]);
  expect([one.bars("old"), one.sent]).toEqual([true, []]);
  await expect(one.revoke("early")).rejects.toThrow("not in its group");
  one.follow();
  await until(() => stored("/a/")).toContain("old");
  const two = await following("/a/");
  two.sent.length = 0;

  const name = 'Äw/k "ward" \u{1f600}';
  const { secret } = await one.register.change(async (now, save) => {
    const made = makeInvitation(now, "lab", "arbitrator", 1000);
    return save(made.register).then(() => made);
  });
  await one.revoke(name);
  expect((await readRegister(one.path)).records).toEqual(one.register.current.records);
  await until(async () => (await readRegister(two.path)).records).toEqual(
    one.register.current.records,
  );
  expect(two.bars(name)).toBe(true);
  expect(two.sent.flatMap(({ onSuccess }) => onSuccess).every(({ kind }) => kind === "get")).toBe(
    true,
  );
  expect(await stored("/a/")).not.toContain(secret.toString("hex"));

  await one.register.change((now, save) =>
    save(new Register(now.records.filter((it) => it.name !== "lab"))),
  );
  two.register.refreshSoon();
  await two.register.caughtUp();
  expect(two.register.current.records.map((it) => it.name)).toEqual(["old", name]);
});

test("two members that write at once lose nothing", async () => {
  const members = [await following("/b/"), await following("/b/")];
  const keys = Array.from({ length: 20 }, (_, n) => `key ${n}`);
  await Promise.all(keys.map((key, n) => members[n % 2]!.edit("lab", (it) => joined(it, key))));
  const { certificates } = (await (await following("/b/")).read()).recordOf("lab");
  expect(certificates.map(({ keyId }) => keyId).sort()).toEqual(keys.toSorted());
});

test.each(["request", "answer"])("a write whose %s is lost is made just once", async (lost) => {
  const [one, two] = [await following(`/${lost}/`), await following(`/${lost}/`)];
  await one.revoke("first");
  one.way.transact = async (transaction, waitMs) => {
    if (!isWrite(transaction)) return one.client.transact(transaction, waitMs);
    one.way.transact = (...args) => one.client.transact(...args);
    if (lost === "answer") await one.client.transact(transaction, waitMs);
    await two.edit("lab", (record) => joined(record, "other"));
    throw new Error("No answer.");
  };
  let runs = 0;
  await one.edit("lab", (record) => joined(record, `run ${++runs}`));
  expect((await one.read()).recordOf("lab").certificates.map(({ keyId }) => keyId)).toEqual(
    lost === "answer" ? ["run 1", "other"] : ["other", "run 2"],
  );
});

test("a change outlasts etcd's leader, and without a majority it is refused truthfully", async () => {
  const three = await startEtcd({ size: 3 });
  onTestFinished(() => three.stop());
  const [one, two] = [await following("/c/", [], three), await following("/c/", [], three)];
  await (await three.leader()).kill();
  await one.revoke("lab");

  const midway = one.register.change(async (now, save) => {
    await (await three.leader()).kill();
    await Promise.all([
      expect(two.revoke("never")).rejects.toThrow(/cannot get its register.*Nothing has changed/),
      expect(save(now.with(revoked(blank("perhaps"), 1)))).rejects.toThrow("may have been made"),
    ]);
  });
  await midway;
  expect([one.bars("lab"), one.bars("perhaps"), one.register.fault]).toEqual([
    true,
    false,
    undefined,
  ]);
});

test("the copies mend an etcd that was restored or wiped, and an old copy shuts nobody out", async () => {
  const one = await following("/d/", [joined(blank("lab"), "first")]);
  await one.edit("shop", (record) => revoked(record, 9e12));
  await until(() => stored("/d/")).toContain("first");
  const oldCopy = one.register.current.records;
  await etcd.backup();
  await one.revoke("lab");
  await one.edit("shop", (record) => joined(revoked(record, 5), "back"));

  // Another member writes past the old revision before this one looks again.
  one.register.stop();
  await etcd.restore();
  const late = await following("/d/", oldCopy);
  for (const name of ["x", "y", "z"]) await late.revoke(name);
  expect(late.bars("lab", "first")).toBe(false);
  one.follow();
  await until(() => [late.bars("lab", "first"), late.bars("shop", "back")]).toEqual([true, false]);
  expect(one.log()).toMatch(/2 revocations that etcd lacks.*"lab", "shop"/);

  await etcd.wipe();
  await until(() => stored("/d/")).toContain("back");
  const later = await following("/d/", oldCopy);
  expect([later.bars("lab", "first"), later.bars("x"), later.bars("shop", "back")]).toEqual([
    true,
    true,
    false,
  ]);
});

test("a register that is too large for one request goes to etcd and back", async () => {
  const certificates = (count: number) =>
    Array.from(
      { length: count },
      (_, n) => joined(blank(""), `${n}`.padEnd(64)).certificates,
    ).flat();
  const records = Array.from({ length: 600 }, (_, n) => ({
    ...blank(`c${n}`),
    certificates: certificates(n < 15 ? 1024 : 2),
  }));
  await following("/e/", records);
  const two = await following("/e/");
  await until(() => two.register.current.records.length).toBe(records.length);
  expect(records.map(({ name }) => two.register.current.recordOf(name))).toEqual(records);
});

test.each([
  ["clusters/lab", "{", /"register\/clusters\/lab".*malformed.*etcdctl del/],
  ["clusters/lab", '{"version":2}', /from a later castvote.*Upgrade/],
  ["journal", '{"version":2}', /"register\/journal".*from a later castvote/],
])("joining stops while %s holds %s, and revocations stay", async (key, value, says) => {
  const prefix = `/f${key.length + value.length}/`;
  const one = await following(prefix);
  await one.revoke("lab");
  await etcd.etcdctl("put", `${prefix}register/${key}`, value);
  if (key === "journal") await etcd.etcdctl("put", `${prefix}register/head`, "later");
  await expect(one.revoke("shop")).rejects.toThrow(says);
  expect([one.register.fault, one.bars("lab")]).toEqual([expect.stringMatching(says), true]);
  expect(await etcd.etcdctl("get", `${prefix}register/${key}`)).toContain(value);

  await etcd.etcdctl("del", `${prefix}register/${key}`);
  await one.revoke("shop");
  await until(() => stored(prefix)).toContain('"name":"lab"');
  expect(one.log()).toContain("usable again");
});

test("a copy that is damaged is set aside, and one that cannot be written stops nothing", async () => {
  const one = await member("/g/", '{"version":1,');
  expect(one.register.fault).toMatch(/cannot read its copy.*cut short/);
  one.follow();
  await one.revoke("lab");
  await until(async () => (await readRegister(one.path)).bars("lab", undefined)).toBe(true);
  expect(readFileSync(`${one.path}.unreadable`, "utf8")).toBe('{"version":1,');

  // Root may write anywhere, so something is put in the way.
  mkdirSync(`${one.path}.new`);
  await one.revoke("shop");
  await until(() => one.register.loss).toContain("cannot write its copy");
  expect([one.bars("shop"), one.register.fault]).toEqual([true, undefined]);
  rmSync(`${one.path}.new`, { recursive: true });
  await one.revoke("last");
  await until(() => one.register.loss).toBeUndefined();
  expect((await readRegister(one.path)).records).toHaveLength(3);
  expect(one.log().match(/cannot write/g)).toHaveLength(1);

  await writeRegister(one.path, new Register([revoked(blank("from a backup"), 1)]));
  await until(() => stored("/g/")).toContain("from a backup");
  await until(async () => (await readRegister(one.path)).records).toHaveLength(4);
});
