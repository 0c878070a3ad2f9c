// The arbitrator checks a certificate once per connection, which holds only while these do.

import { afterAll, beforeAll, expect, test } from "vitest";
import { scratchPaths } from "../../pki/support.js";
import { init, makeStores, preinit, startQnetd } from "../../support/wire-client.js";

const newPath = scratchPaths();
let qnetd, credentials;

beforeAll(async () => {
  const stores = await makeStores(newPath(), "alpha", "pem");
  credentials = stores.credentials;
  qnetd = await startQnetd("castvote", { serverDir: stores.serverDir });
});
afterAll(() => qnetd.stop());

async function secured(options) {
  const client = await qnetd.connect();
  await client.exchange(preinit("alpha"));
  await client.startTls(options);
  return client;
}

test.each([
  ["TLSv1.2", 1],
  ["TLSv1.3", 2],
])("no session is resumed under %s", async (maxVersion, nodeId) => {
  const first = await secured({ ...credentials, maxVersion });
  expect(await first.exchange(init({ nodeId }))).toMatchObject([{ error: 0 }]);
  const session = first.stream.getSession();
  expect(session).toBeInstanceOf(Buffer);
  const second = await secured({ ...credentials, maxVersion, session });
  expect(second.stream.isSessionReused()).toBe(false);
});

test("a second handshake is refused", async () => {
  const client = await secured({ ...credentials, maxVersion: "TLSv1.2" });
  expect(await client.exchange(init({ nodeId: 3 }))).toMatchObject([{ error: 0 }]);
  const outcome = await new Promise((resolve) =>
    client.stream.once("error", resolve).renegotiate({}, resolve),
  );
  expect(outcome?.message).toContain("no renegotiation");
});
