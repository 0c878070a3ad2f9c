import { X509Certificate, createPublicKey } from "node:crypto";
import forge from "node-forge";
import { afterAll, beforeAll, expect, test } from "vitest";
import { createAuthority, generateKey, issueCertificate } from "../../../src/pki/certificates.js";
import { pairWithKeys, privateKeyPem } from "../../../src/pki/contents.js";
import { loadCredentials } from "../../../src/pki/load.js";
import { readStore } from "../../../src/pki/read-store.js";
import { ERRORS } from "../../../src/protocol/messages.js";
import { scratchPaths } from "../../pki/support.js";
import { init, makeStores, nodeList, preinit, startQnetd } from "../../support/wire-client.js";

const newPath = scratchPaths();
const LISTS = [nodeList("initialConfig", [1, 2]), nodeList("membership", [1, 2])];
/** Would unsettle the cluster, if it were let in. */
const RIVAL = [init({ nodeId: 2 }), LISTS[0], nodeList("membership", [2])];
let qnetd, member, before, key, ca, serverCredentials;

const pem = (certificate, itsKey = key) => ({ cert: `${certificate}`, key: privateKeyPem(itsKey) });
const issued = (commonName, issuer = ca) =>
  pem(issueCertificate(issuer, { commonName, publicKey: createPublicKey(key) }));

/** The cluster's certificate, changed and signed again. */
function altered(change, signingKey) {
  const draft = forge.pki.certificateFromPem(issued("alpha").cert);
  change(draft);
  draft.sign(forge.pki.privateKeyFromPem(privateKeyPem(signingKey)), forge.md.sha256.create());
  return pem(new X509Certificate(forge.pki.certificateToPem(draft)));
}

async function secured(name, credentials) {
  const client = await qnetd.connect();
  await client.exchange(preinit(name));
  await client.startTls({ ca: serverCredentials.ca, ...credentials });
  return client;
}

async function expectAlphaUntouched() {
  expect(await member.exchange({ type: "echoRequest" })).toMatchObject([{ type: "echoReply" }]);
  expect(await qnetd.ask("list verbose cluster alpha")).toBe(before);
}

beforeAll(async () => {
  const { serverDir, credentials } = await makeStores(newPath(), "alpha", "pem");
  key = await generateKey();
  const { certificates, keys } = await readStore(serverDir);
  const all = certificates.map(({ certificate }) => certificate);
  ca = pairWithKeys(all, keys).find(({ certificate }) => certificate.ca);
  serverCredentials = await loadCredentials(serverDir, "QNetd Cert");
  qnetd = await startQnetd("castvote", { serverDir });
  member = await secured("alpha", credentials);
  expect((await member.exchange(init(), ...LISTS)).map(({ vote }) => vote)).toContain("ack");
  before = await qnetd.ask("list verbose cluster alpha");
});
afterAll(() => qnetd.stop());

test.each([
  ["no certificate", () => ({}), "it sent no certificate"],
  [
    "a self-signed certificate",
    () => altered((draft) => draft.setIssuer(draft.subject.attributes), key),
    "self-signed",
  ],
  [
    "an expired certificate",
    () => altered(({ validity }) => (validity.notAfter = new Date(1e12)), ca.key),
    '"alpha" expired on',
  ],
  [
    "a certificate from another CA of the same name",
    () => issued("alpha", createAuthority(key)),
    "signature failure",
  ],
  [
    "a certificate that another cluster signed with its own",
    () => {
      const { cert } = issued("beta");
      const leaf = issued("alpha", { certificate: new X509Certificate(cert), key });
      return { ...leaf, cert: leaf.cert + cert };
    },
    "its certificate is not valid here",
  ],
  ["another cluster's certificate", () => issued("beta"), 'is for cluster "beta"'],
  ["a wildcard", () => issued("*"), 'is for cluster "*"'],
  ["a partial wildcard", () => issued("al*"), 'is for cluster "al*"'],
  ["a name that goes on after a NUL", () => issued("alpha\0x"), "its certificate is for"],
  ["the CA's certificate", () => pem(ca.certificate, ca.key), 'is for cluster "QNet CA"'],
  ["the server's certificate", () => serverCredentials, 'is for cluster "Qnetd Server"'],
])("%s does not get into a verified cluster", async (_, credentials, why) => {
  const client = await secured("alpha", credentials());
  expect(await client.exchange(...RIVAL)).toEqual([]);
  expect(client.closed).toBe(true);
  await expectAlphaUntouched();
  // Past the limit on log lines, the next window has room again.
  const lastReason = async () => {
    const { raw } = await secured("alpha", credentials());
    await expect.poll(() => raw.destroyed, { timeout: 20_000 }).toBe(true);
    return qnetd.log();
  };
  if (!qnetd.log().includes(why))
    await expect.poll(lastReason, { timeout: 30_000, interval: 1000 }).toContain(why);
});

test.each([
  ["*", () => issued("*")],
  ["QNet CA", () => pem(ca.certificate, ca.key)],
  ["Qnetd Server", () => serverCredentials],
  ["BETA", () => issued("beta")],
])("a certificate lets %j into the cluster of that very name only", async (name, credentials) => {
  const client = await secured(name, credentials());
  expect((await client.exchange(...RIVAL))[0]).toMatchObject({ type: "initReply", error: 0 });
  await expectAlphaUntouched();
});

test("plaintext does not get in, as a new node or as the member", async () => {
  for (const nodeId of [1, 2]) {
    const client = await qnetd.connect();
    const frames = await client.exchange(preinit("alpha"), init({ nodeId }), ...LISTS);
    expect(frames).toMatchObject([{ type: "preinitReply" }]);
    expect(client.closed).toBe(true);
  }
  await expectAlphaUntouched();
});

test.each([[[]], [[init()]]])("a second preinit does not change the name (%#)", async (first) => {
  const client = await secured("beta", issued("beta"));
  await client.exchange();
  expect(client.closed).toBe(false);
  const frames = await client.exchange(...first, preinit("alpha"), ...RIVAL);
  expect(frames).toHaveLength(first.length);
  expect(client.closed).toBe(true);
  await expectAlphaUntouched();
});

test("a verified node evicts plaintext ones, whatever they had set up", async () => {
  const squatters = [await qnetd.connect(), await qnetd.connect()];
  for (const [index, squatter] of squatters.entries()) {
    const hello = init({ nodeId: index + 1, tieBreaker: { mode: "highest" } });
    const frames = await squatter.exchange(preinit("gamma"), hello, ...LISTS);
    expect(frames[1]).toMatchObject({ error: ERRORS.none });
  }
  const owner = await secured("gamma", issued("gamma"));
  expect((await owner.exchange(init(), ...LISTS)).map(({ vote }) => vote)).toContain("ack");
  for (const squatter of squatters) {
    await squatter.exchange();
    expect(squatter.closed).toBe(true);
  }
});
