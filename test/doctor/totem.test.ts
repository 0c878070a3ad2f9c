import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { examineKeyFile, whyCutOff } from "../../src/doctor/totem.js";
import { scratchFolder } from "../control/harness.js";
import { findingsOf } from "./support.js";

const totem = (keys: Record<string, string>) =>
  new Map(Object.entries(keys).map(([name, value]) => [`totem.${name}`, value]));

test.each([
  ["on", undefined, /^FAIL configuration Corosync will not start: .*authkey does not exist/],
  ["on", 127, /^FAIL .*has only 127 of the 128 bytes/],
  ["on", 128, /^$/],
  ["off", undefined, /^$/],
])("secauth %s, with a key file of %s bytes", async (secauth, size, expected) => {
  const keyfile = join(scratchFolder(), "authkey");
  if (size !== undefined) writeFileSync(keyfile, Buffer.alloc(size));
  expect(await findingsOf(() => examineKeyFile(totem({ secauth, keyfile })))).toMatch(expected);
});

test("only a change in effect cuts a node off", () => {
  const spelt = { transport: "knet", crypto_cipher: "aes256", crypto_hash: "sha256" };
  expect(whyCutOff(totem(spelt), totem({ secauth: "on" }))).toBeUndefined();
  expect(whyCutOff(totem({ transport: "udpu" }), totem({}))).toMatch(/udpu.* cannot talk .*knet/);
  expect(whyCutOff(totem({ secauth: "on" }), totem({}))).toMatch(/aes256.* cannot talk .*none/);
});
