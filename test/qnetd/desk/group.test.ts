import { expect, onTestFinished, test } from "vitest";
import { Enrolment } from "../../../src/join/arbitrator/enrolment.js";
import { inviteNode, renewCertificate } from "../../../src/join/arbitrator/membership.js";
import { parseToken, type Token } from "../../../src/join/arbitrator/token.js";
import { loadCredentials } from "../../../src/pki/load.js";
import { QDEVICE_DEFAULTS } from "../../../src/qdevice/settings.js";
import { readRegister, registerPath } from "../../../src/qnetd/desk/register-file.js";
import { scratchPaths } from "../../pki/support.js";
import { startEtcd } from "../../support/etcd.js";
import { byRole, LoopbackMember } from "../../support/group.js";
import { init, makeStores, preinit, WireClient } from "../../support/wire-client.js";
import { runProgram } from "./support.js";

const newPath = scratchPaths();
const only = ({ port }: LoopbackMember) => [{ host: "127.0.0.1", port }];

async function castvote(member: LoopbackMember, ...words: string[]) {
  const { status, stdout, text } = await runProgram("castvote", [
    ...words,
    "-p",
    member.socketFile,
  ]);
  expect(status, text).toBe(0);
  return stdout;
}

const invite = async (member: LoopbackMember, ...words: string[]) =>
  parseToken(JSON.parse(await castvote(member, "invite", "--json", ...words)).token);

async function enrol(token: Token, nodeId = 1) {
  const settings = { ...QDEVICE_DEFAULTS, nssDbDir: newPath() };
  const enrolment = new Enrolment(token, nodeId, settings);
  await enrolment.certify();
  await enrolment.install(".old");
  return {
    settings,
    enrolment,
    credentials: await loadCredentials(settings.nssDbDir, "Cluster Cert"),
  };
}

async function admits(member: LoopbackMember, name: string, credentials, nodeId = 1) {
  const client = await WireClient.connect(member.port);
  await client.exchange({ ...preinit(name), instanceId: 1n });
  await client.startTls(credentials);
  const [reply] = await client.exchange(init({ nodeId }));
  client.destroy();
  return reply?.type === "initReply";
}

test("the register goes from one arbitrator to a group, past its owner's death, and back", async () => {
  const [etcd, stores] = await Promise.all([startEtcd(), makeStores(newPath(), "old", "pem")]);
  onTestFinished(() => etcd.stop());
  const create = async () => {
    const member = await LoopbackMember.create(newPath(), stores.serverDir, etcd.qnetdFlags);
    onTestFinished(() => member.stop());
    return member;
  };
  const members = [await create(), await create(), await create()] as const;

  // Only the first member's store has what it does alone.
  await members[0].start([]);
  const labToken = await invite(members[0], "lab");
  const lab = await enrol(labToken);
  expect(await members[0].ask("revoke old")).toMatch(/^OK/);
  await members[0].stop("SIGTERM");
  await Promise.all(members.map((member) => member.start()));
  const [owner, standby, third] = (await byRole(members)) as [
    LoopbackMember,
    LoopbackMember,
    LoopbackMember,
  ];
  await expect.poll(() => standby.ask("clusters"), { timeout: 30_000 }).toContain('"name":"lab"');
  expect(await admits(standby, "old", stores.credentials)).toBe(false);

  const [shopToken, unwanted] = await Promise.all([
    invite(standby, "shop"),
    invite(third, "other"),
  ]);
  expect(shopToken.addresses.map(({ port }) => port).sort()).toEqual(
    members.map(({ port }) => port).sort(),
  );
  await castvote(standby, "withdraw", unwanted.id);
  const second = await enrol({ ...labToken, addresses: only(standby) }, 2);
  await second.enrolment.finish();
  expect(await admits(standby, "lab", second.credentials, 2)).toBe(true);
  await castvote(third, "revoke", "lab", "--yes");

  // The join begins while there is no owner, and at the address of the dead one.
  await owner.stop();
  const addresses = [...only(owner), ...only(standby)];
  const shop = await enrol({ ...shopToken, addresses });
  const joined = { clusterName: "shop", addresses };
  expect(await renewCertificate(joined, shop.settings)).toBeNull();
  const further = await inviteNode(joined, shop.settings, 60_000);
  expect(await admits(third, "shop", shop.credentials)).toBe(true);
  expect(await admits(third, "lab", lab.credentials)).toBe(false);
  await expect(enrol({ ...unwanted, addresses })).rejects.toThrow("was withdrawn");

  const [heir, last] = (await byRole([standby, third])) as [LoopbackMember, LoopbackMember];
  const copy = async () =>
    JSON.stringify((await readRegister(registerPath(last.storeDir))).records);
  await expect.poll(copy, { timeout: 30_000 }).toContain(further.id);
  await Promise.all([heir.stop("SIGTERM"), last.stop("SIGTERM"), etcd.stop()]);
  await last.start([]);
  expect(await admits(last, "lab", second.credentials, 2)).toBe(false);
  expect(await admits(last, "shop", shop.credentials)).toBe(true);
  const added = await enrol({ ...further, addresses: only(last) }, 2);
  expect(await admits(last, "shop", added.credentials, 2)).toBe(true);
}, 150_000);
