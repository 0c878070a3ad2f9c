import { Duplex } from "node:stream";
import { connect } from "node:tls";
import { afterAll, beforeAll, expect, test } from "vitest";
import { scratchPaths } from "../../pki/support.js";
import { piecemeal } from "../../support/listen.js";
import { init, makeStores, preinit, startQnetd, WireClient } from "../../support/wire-client.js";

const newPath = scratchPaths();
const PATIENTLY = { timeout: 20_000 };
let qnetd, ours, foreign;

beforeAll(async () => {
  [ours, foreign] = await Promise.all([0, 1].map(() => makeStores(newPath(), "alpha", "pem")));
  qnetd = await startQnetd("castvote", { serverDir: ours.serverDir });
});
afterAll(() => qnetd.stop());

const answer = async (line: string) => (await qnetd.ask(line)).split("\n").slice(1).filter(Boolean);
/** A TLS 1.2 record with one fatal alert. */
const alert = (code: number) => Buffer.from([21, 3, 3, 0, 2, 2, code]);
const BAD_CERTIFICATE = 42;
/** Node's own client sends no alert, as stock's does, so only its hello is borrowed. */
const hello = () =>
  new Promise<Buffer>((write) =>
    connect({ socket: new Duplex({ read() {}, write }), maxVersion: "TLSv1.2" }),
  );

test.each<[string, string, (client) => unknown]>([
  ["hungUp", "warning", (client) => client.startTls(foreign.credentials)],
  ["alpha", "warning", (client) => client.startTls(ours.credentials).then(() => client.end())],
  [
    "rejected",
    "warning",
    (client) =>
      hello().then((bytes) => client.send({ type: "startTls" }, bytes, alert(BAD_CERTIFICATE))),
  ],
  ["notTls", "warning", (client) => client.send({ type: "startTls" }, init())],
  [
    "nothingInCommon",
    "warning",
    (client) =>
      client.startTls({ maxVersion: "TLSv1.2", ciphers: "ECDHE-ECDSA-AES128-GCM-SHA256" }),
  ],
  ["noCertificate", "warning", (client) => client.startTls({ ca: ours.credentials.ca })],
  [
    "foreignCertificate",
    "warning",
    (client) => client.startTls({ ...foreign.credentials, ca: ours.credentials.ca }),
  ],
  ["otherName", "critical", (client) => client.startTls(ours.credentials)],
])("%s is a refusal of its own kind", async (name, severity, fail) => {
  const client = await qnetd.connect();
  client.send(preinit(name));
  await client.next();
  await fail(client);
  const events = async () => (await answer(`events cluster ${name}`)).map((it) => JSON.parse(it));
  const detail = name === "alpha" ? "hungUp" : name;
  await expect.poll(events, PATIENTLY).toMatchObject([{ type: "refused", detail }]);
  const { findings } = JSON.parse((await answer(`snapshot cluster ${name}`)).join(""));
  expect(findings).toMatchObject([{ code: "refusals", severity }]);
  await expect.poll(qnetd.log, PATIENTLY).toContain(findings[0].remedy);
});

test.each(["TLSv1.2", "TLSv1.3"] as const)(
  "a foreign certificate is the cause when a %s handshake comes in pieces",
  async (maxVersion) => {
    const client = await WireClient.connect(await piecemeal(qnetd.port));
    client.send(preinit(maxVersion));
    await client.next();
    await client.startTls({ ...foreign.credentials, ca: ours.credentials.ca, maxVersion });
    const events = async () =>
      (await answer(`events cluster ${maxVersion}`)).map((it) => JSON.parse(it));
    await expect.poll(events, PATIENTLY).toHaveLength(1);
    expect(await events()).toMatchObject([{ type: "refused", detail: "foreignCertificate" }]);
  },
);

test("a visitor to the desk may hang up after its handshake", async () => {
  const client = await qnetd.connect();
  client.send({ ...preinit("visitor"), forDesk: true });
  await client.next();
  await client.startTls({ ca: ours.credentials.ca });
  client.end();
  expect(await client.next()).toBeUndefined();
  expect(await answer("events cluster visitor")).toEqual([]);
});
