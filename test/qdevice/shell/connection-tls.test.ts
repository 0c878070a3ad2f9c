// What the node takes for granted of Node's TLS. A new release of Node could change any of it.

import { execFile } from "node:child_process";
import { createPublicKey, generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:tls";
import { promisify } from "node:util";
import forge from "node-forge";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { createAuthority, generateKey, issueCertificate } from "../../../src/pki/certificates.js";
import { privateKeyPem } from "../../../src/pki/contents.js";
import { scratchPaths } from "../../pki/support.js";

const newPath = scratchPaths();
const built = (name) =>
  JSON.stringify(new URL(`../../../dist/qdevice/${name}.js`, import.meta.url));
/** A process of its own, since Node reads its environment once. */
const NODE = `
  import { createSecureContext } from "node:tls";
  import { Connection } from ${built("shell/connection")};
  import { QDEVICE_DEFAULTS } from ${built("settings")};
  const { PORT, CA, NAME = QDEVICE_DEFAULTS.qnetdCommonName } = process.env;
  const settings = { ...QDEVICE_DEFAULTS, qnetdCommonName: NAME };
  const connection = new Connection("127.0.0.1", Number(PORT), settings, ({ kind, cause }) => {
    if (kind === "connected") return connection.startTls(createSecureContext({ ca: CA }));
    process.stdout.write(cause ?? kind);
    void connection.close();
  });`;
let ca, key;

beforeAll(async () => {
  ca = createAuthority(await generateKey());
  key = await generateKey();
});

function certified({ issuer = ca, itsKey = key, digest = "sha256", change = () => {} } = {}) {
  const request = { commonName: "Qnetd Server", publicKey: createPublicKey(itsKey) };
  const draft = forge.pki.certificateFromPem(issueCertificate(issuer, request).toString());
  change(draft);
  draft.sign(forge.pki.privateKeyFromPem(privateKeyPem(issuer.key)), forge.md[digest].create());
  return { cert: forge.pki.certificateToPem(draft), key: privateKeyPem(itsKey) };
}

async function outcomeWith(options, variables = {}) {
  const server = createServer({ ciphers: "DEFAULT@SECLEVEL=0", ...options }, (socket) =>
    socket.on("error", () => {}).resume(),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const env = { ...variables, PORT: server.address().port, CA: ca.certificate.toString() };
  const args = ["--input-type=module", "-e", NODE];
  return (await promisify(execFile)(process.execPath, args, { env })).stdout;
}

test.each(["TLSv1.2", "TLSv1.3"])("%s is spoken", async (maxVersion) => {
  expect(await outcomeWith({ ...certified(), maxVersion })).toBe("secured");
});

test("the environment adds no CA, and does not turn the check off", async () => {
  const [issuer, file] = [createAuthority(key), newPath()];
  writeFileSync(file, issuer.certificate.toString());
  const env = {
    NODE_EXTRA_CA_CERTS: file,
    NODE_OPTIONS: "--use-openssl-ca",
    SSL_CERT_FILE: file,
    NODE_TLS_REJECT_UNAUTHORIZED: "0",
  };
  expect(await outcomeWith(certified({ issuer }), env)).toContain("not from this node's CA");
});

const named = (...names) =>
  certified({
    change: (draft) => draft.setSubject(names.map((value) => ({ name: "commonName", value }))),
  });

test.each([
  ["TLS 1.1", () => ({ ...certified(), minVersion: "TLSv1", maxVersion: "TLSv1.1" }), "TLS failed"],
  ["a SHA-1 signature", () => certified({ digest: "sha1" }), "SHA-256 signatures"],
  [
    "a short key",
    () => certified({ itsKey: generateKeyPairSync("rsa", { modulusLength: 768 }).privateKey }),
    "at least 2048 bits",
  ],
  [
    "a certificate for clients only",
    () =>
      certified({ change: (c) => c.setExtensions([{ name: "extKeyUsage", clientAuth: true }]) }),
    "not meant for a TLS server",
  ],
  ["a second name after the right one", () => named("Qnetd Server", "alpha"), "not the arbitrator"],
  ["a second name before it", () => named("alpha", "Qnetd Server"), "not the arbitrator"],
])("%s is refused with its cause", async (_, options, cause) => {
  expect(await outcomeWith(options())).toContain(cause);
});

test("only ASCII letters of the arbitrator's name may differ in case", async () => {
  expect(await outcomeWith(named("kiosk"), { NAME: "KIOSK" })).toBe("secured");
  const withKelvinSign = "\u212Aiosk";
  expect(await outcomeWith(named("kiosk"), { NAME: withKelvinSign })).toContain(
    "not the arbitrator",
  );
});
