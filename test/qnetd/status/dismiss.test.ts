import { rmSync } from "node:fs";
import { expect, test } from "vitest";
import { desks } from "../desk/support.js";

const { open } = desks();
const PATIENTLY = { timeout: 20_000 };

test("a lost cluster is trouble until it is dismissed or revoked", async () => {
  const desk = await open();
  const snapshot = async () => JSON.parse((await desk.qnetd.ask("snapshot")).slice(3));
  const lose = async ({ client }) => {
    client.destroy();
    await expect.poll(snapshot, PATIENTLY).toMatchObject({ clusters: [{ connectedNodes: [] }] });
  };
  const node = await desk.vote("old", desk.oldCredentials);
  const refusals = await Promise.all(
    ["old", "typo", "a\nb"].map((name) => desk.castvote("dismiss", name)),
  );
  expect(refusals).toMatchObject([
    { status: 4, text: expect.stringContaining("is not gone") },
    { status: 4, text: expect.stringContaining('No cluster "typo"') },
    { status: 4, text: expect.stringContaining("control character") },
  ]);
  await lose(node);
  expect(await desk.castvote("status")).toMatchObject({
    status: 2,
    text: expect.stringContaining("castvote dismiss old"),
  });
  expect(await desk.castvote("dismiss", "OLD")).toMatchObject({ status: 0 });
  expect(await desk.castvote("status")).toMatchObject({ status: 0 });

  await lose(await desk.vote("old", desk.oldCredentials));
  await desk.qnetd.ask("revoke old");
  expect(await snapshot()).toMatchObject({ clusters: [], findings: [] });

  rmSync(desk.registerFile);
  const gone = { code: "registerGone", problem: expect.stringContaining("1 revocation") };
  await expect.poll(snapshot, PATIENTLY).toMatchObject({ findings: [gone] });
  await desk.qnetd.ask("revoke old");
  expect(await snapshot()).toMatchObject({ findings: [] });
});
