import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, rmSync, watch, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { expect, test } from "vitest";
import { Allowance } from "../../../src/qnetd/core/register/allowance.js";
import { OPEN_INVITATIONS_MAX, withInvitation } from "../../../src/qnetd/core/register/changes.js";
import { formatRegister, parseRegister } from "../../../src/qnetd/core/register/format.js";
import { Register } from "../../../src/qnetd/core/register/register.js";
import { readRegister, writeRegister } from "../../../src/qnetd/desk/register-file.js";
import { freePort } from "../../support/free-port.js";
import { desks } from "./support.js";

const { open, newPath } = desks();
const until = (read: () => unknown) => expect.poll(read, { timeout: 30_000 });

/** Every later release must read this. */
const VERSION_1 = `{"version":1,"clusters":[
{"name":"Old","revokedAtMs":1700000000000,"invitations":[{"id":"0a1b2c3d","secretHash":"${"ab".repeat(32)}","expiresAtMs":1700086400000,"madeBy":"arbitrator","state":"used"}],"certificates":[{"keyId":"gone","nodeId":1,"invitationId":"0a1b2c3d","endsAtMs":2000000000000,"revoked":true},{"keyId":"good","nodeId":2,"invitationId":"0a1b2c3d","endsAtMs":2000000000000,"revoked":false}]}
]}
`;

test("version 1 is read and written, also as an editor saves it", () => {
  for (const text of [VERSION_1, `\uFEFF${VERSION_1.replaceAll("\n", "\r\n")}`]) {
    const register = parseRegister(text);
    expect([...formatRegister(register)].join("")).toBe(VERSION_1);
    expect(["gone", "good", undefined].map((keyId) => register.bars("old", keyId))).toEqual([
      true,
      false,
      true,
    ]);
  }
});

test.each([
  ["", "cut short"],
  [VERSION_1.slice(0, -5), "cut short"],
  ["null", "lacks its version"],
  [Buffer.from(VERSION_1, "utf16le").toString(), "UTF-16"],
  [VERSION_1.replace('"version":1', '"version":2'), "from a later castvote"],
  [VERSION_1.replace('"revoked":true', '"revoked":1'), "entry number 1 is malformed"],
  [VERSION_1.replace(/\n(.*)/, "\n$1,$1"), "twice"],
])("a register that is damaged is refused (%#)", (text, cause) => {
  expect(() => parseRegister(text)).toThrow(cause);
});

test("a kill in the middle of a write leaves the old register or the new", async () => {
  const path = `${newPath()}/register.json`;
  const generation = (revokedAtMs: number) =>
    new Register(
      Array.from({ length: 20_000 }, (_, n) => ({
        name: `c${n}`,
        revokedAtMs,
        invitations: [],
        certificates: [],
      })),
    );
  await writeRegister(path, generation(0));
  const writer = `
    import { readRegister, writeRegister } from "${new URL("../../../dist/qnetd/desk/register-file.js", import.meta.url)}";
    const { records } = await readRegister(process.argv[1]);
    for (let n = 1; ; n++) await writeRegister(process.argv[1], { records: records.map((it) => ({ ...it, revokedAtMs: n })) });`;
  let halfWritten = 0;
  for (let round = 1; round <= 60 && (round <= 8 || halfWritten === 0); round++) {
    const child = spawn(process.execPath, ["--input-type=module", "-e", writer, path]);
    let changes = 0;
    const watcher = watch(dirname(path), () => ++changes === 3 * round && child.kill("SIGKILL"));
    expect(await once(child, "exit")).toEqual([null, "SIGKILL"]);
    watcher.close();
    if (existsSync(`${path}.new`) && !readFileSync(`${path}.new`, "utf8").endsWith("\n]}\n"))
      halfWritten++;
    const { records } = await readRegister(path);
    expect([records.length, new Set(records.map((it) => it.revokedAtMs)).size]).toEqual([
      20_000, 1,
    ]);
  }
  expect(halfWritten).toBeGreaterThan(0);
});

test("a damaged register stops joining and raises the alarm, and voting goes on", async () => {
  const [port, folder] = [await freePort(), newPath().replace(" ", "-")];
  mkdirSync(folder);
  writeFileSync(
    `${folder}/agent`,
    `#!/bin/sh\necho "$CRM_alert_attribute_name $CRM_alert_attribute_value" >>${folder}/heard\n`,
    { mode: 0o755 },
  );
  writeFileSync(
    `${folder}/alerts`,
    `<alerts><alert id="a" path="${folder}/agent"><select><select_attributes/></select></alert></alerts>`,
  );
  const desk = await open(["--http", `127.0.0.1:${port}`, "--alerts", `${folder}/alerts`]);
  const heard = () =>
    existsSync(`${folder}/heard`) ? readFileSync(`${folder}/heard`, "utf8") : "";
  const metric = async () =>
    /^qnetd_register_usable (\d)/m.exec(
      await (await fetch(`http://127.0.0.1:${port}/metrics`)).text(),
    )?.[1];
  const token = await desk.invite("lab");
  const { credentials } = await desk.enrol(token);
  await desk.castvote("revoke", "old", "--yes");
  const sound = readFileSync(desk.registerFile);
  expect(await metric()).toBe("1");

  writeFileSync(desk.registerFile, sound.subarray(0, 40));
  await until(heard).toContain("qnetd-register damaged");
  expect((await desk.vote("old", desk.oldCredentials)).isIn).toBe(false);
  await expect(desk.enrol(token, 2)).rejects.toThrow("cannot read its register");

  await desk.restart();
  expect(await metric()).toBe("0");
  expect((await desk.vote("lab", credentials)).isIn).toBe(true);
  expect((await desk.castvote("invite", "x")).text).toMatch(/cut short.*Restore the file/);
  expect((await desk.castvote("status")).text).toMatch(/its register[^]*can get back in/);
  expect(readFileSync(desk.registerFile)).toEqual(sound.subarray(0, 40));

  const { client, isIn } = await desk.vote("old", desk.oldCredentials);
  expect(isIn).toBe(true);
  writeFileSync(desk.registerFile, sound);
  await until(() => client.closed).toBe(true);
  await until(heard).toContain("qnetd-register ok");
  expect(await metric()).toBe("1");
});

test("a register that cannot be written changes nothing, and voting never writes it", async () => {
  const desk = await open();
  const { client } = await desk.vote("old", desk.oldCredentials);
  expect(existsSync(dirname(desk.registerFile))).toBe(false);
  // Root may write anywhere, so something is put in the way.
  mkdirSync(`${desk.registerFile}.new`, { recursive: true });
  for (const words of [
    ["invite", "lab"],
    ["revoke", "old", "--yes"],
  ]) {
    expect(await desk.castvote(...words)).toMatchObject({
      status: 1,
      text: expect.stringContaining("cannot write its register"),
    });
  }
  expect(await client.exchange({ type: "echoRequest" })).toMatchObject([{ type: "echoReply" }]);
  rmSync(`${desk.registerFile}.new`, { recursive: true });
  expect((await desk.castvote("invite", "lab")).status).toBe(0);
});

test("a cluster's open invitations are limited, and those that ended long ago are forgotten", () => {
  const invitation = (id: number, expiresAtMs = 1000) =>
    ({ id: `${id}`, secretHash: "", expiresAtMs, madeBy: "node", state: "open" }) as const;
  let register = Register.EMPTY;
  for (let id = 0; id < OPEN_INVITATIONS_MAX; id++)
    register = withInvitation(register, "a", invitation(id), 0);
  expect(() => withInvitation(register, "A", invitation(99), 0)).toThrow("which is the limit");
  expect(withInvitation(register, "b", invitation(99), 0).records).toHaveLength(2);
  expect(withInvitation(register, "b", invitation(99, 4e9), 3e9).records).toMatchObject([
    { name: "b" },
  ]);
});

test("an allowance comes back with time, and a crowd of sources shares one", () => {
  const allowance = new Allowance(2, 1000);
  for (const source of ["a", "a", "b"]) allowance.spend(source, 0);
  expect([allowance.waitMs("a", 0), allowance.waitMs("a", 1000), allowance.waitMs("b", 0)]).toEqual(
    [1000, 0, 0],
  );
  for (let n = 0; n < 5000; n++) allowance.spend(`${n}`, 1000);
  expect(allowance.waitMs("newcomer", 1000)).toBeGreaterThan(0);
  expect(allowance.waitMs("newcomer", 60_000)).toBe(0);
});
