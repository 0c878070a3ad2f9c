import { join } from "node:path";
import { expect, test } from "vitest";
import { inviteNode } from "../../../src/join/arbitrator/membership.js";
import { initNodeStore, requestCertificate } from "../../../src/pki/node-store.js";
import { ERRORS } from "../../../src/protocol/messages.js";
import { desks, runProgram } from "./support.js";

const { open, newPath } = desks();
const TOLD = [{ type: "serverError", error: ERRORS.revoked }];

test("a revoked cluster is told, keeps its holds, and stays out after a restart", async () => {
  const desk = await open();
  const token = await desk.invite("lab");
  const [first, second] = [await desk.enrol(token, 1), await desk.enrol(token, 2)];
  const members = [
    await desk.vote("lab", first.credentials),
    await desk.vote("LAB", second.credentials, 2, {}),
  ];
  const bystander = await desk.vote("old", desk.oldCredentials);
  for (const { client } of members) await client.exchange();

  expect((await desk.castvote("revoke", "lab")).text).toContain("Add --yes");
  expect((await desk.castvote("revoke", "lba", "--yes")).text).toContain('knows no cluster "lba"');
  expect(await members[0]!.client.exchange({ type: "echoRequest" })).toMatchObject([
    { type: "echoReply" },
  ]);

  expect((await desk.castvote("revoke", "Lab", "--yes")).status).toBe(0);
  expect([await members[0]!.client.next(), await members[0]!.client.next()]).toMatchObject([
    ...TOLD,
    undefined,
  ]);
  // Stock's daemon would exit on an error that it does not know.
  expect(await members[1]!.client.next()).toBeUndefined();
  const { clusters } = JSON.parse((await desk.qnetd.ask("snapshot cluster lab")).slice(3));
  expect(clusters[0].holds.map(({ nodeId }) => nodeId).sort()).toEqual([1, 2]);
  expect(await bystander.client.exchange({ type: "echoRequest" })).toMatchObject([
    { type: "echoReply" },
  ]);
  await expect(desk.enrol(token, 3)).rejects.toThrow("was withdrawn");
  await expect(inviteNode(token, first.settings, 60_000)).rejects.toThrow("shut out");

  await desk.restart();
  for (const credentials of [first.credentials, undefined]) {
    expect((await desk.vote("lab", credentials)).replies).toMatchObject(TOLD);
  }

  const fresh = await desk.enrol(await desk.invite("lab", "--existing"));
  expect((await desk.vote("lab", fresh.credentials)).isIn).toBe(true);
  expect((await desk.vote("lab", second.credentials, 2)).replies).toMatchObject(TOLD);
});

test.each([[[]], [["-c", "off"]]])(
  "a certificate from the old tool is revoked by its name, with flags %j",
  async (flags) => {
    const desk = await open(flags);
    expect((await desk.castvote("revoke", "old", "--yes")).status).toBe(0);
    expect((await desk.vote("old", desk.oldCredentials)).replies).toMatchObject(TOLD);
    expect((await desk.castvote("clusters")).stdout).toMatch(/^Cluster "old": revoked at/);
    const fresh = await desk.enrol(await desk.invite("old", "--existing"));
    expect((await desk.vote("old", fresh.credentials)).isIn).toBe(true);
  },
);

test("qnetd-certutil -s signs a name again, and says that it is not new", async () => {
  const desk = await open();
  const nodeDir = newPath();
  initNodeStore(nodeDir, join(desk.serverDir, "qnetd-cacert.crt"), { format: "pem" });
  const sign = async (name: string) => {
    const request = await requestCertificate(nodeDir, name);
    const { status, stdout, text } = await runProgram("qnetd-certutil", [
      "-s",
      "-c",
      request,
      "-n",
      name,
      "--store",
      desk.serverDir,
    ]);
    expect({ status, stdout }).toEqual({
      status: 0,
      stdout: `Signing cluster certificate\nCertificate stored in ${desk.serverDir}/cluster-${name}.crt\n`,
    });
    return text.slice(stdout.length);
  };
  await desk.enrol(await desk.invite("lab"));
  expect(await sign("new")).toBe("");
  for (const name of ["NEW", "lab"]) expect(await sign(name)).toContain("has been signed before");
  await desk.castvote("revoke", "new", "--yes");
  expect(await sign("new")).toContain("the arbitrator will refuse this");
});
