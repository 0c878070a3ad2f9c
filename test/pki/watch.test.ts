import { generateKeyPairSync, X509Certificate } from "node:crypto";
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { stat } from "node:fs/promises";
import { join } from "node:path";
import { createSecureContext } from "node:tls";
import { afterEach, beforeAll, expect, it, onTestFinished, vi } from "vitest";
import { createAuthority, generateKey, issueCertificate } from "../../src/pki/certificates.js";
import { importCertificate, issueNodeStore, requestCertificate } from "../../src/pki/node-store.js";
import { initServerStore, signRequest } from "../../src/pki/server-store.js";
import { CredentialWatch } from "../../src/pki/watch.js";
import { addIdentity } from "../../src/pki/write-store.js";
import { clusterCertificate, scratchPaths } from "./support.js";

vi.mock("node:fs/promises", async (original) => {
  const real = await original();
  return { ...real, stat: vi.fn(real.stat) };
});

const newPath = scratchPaths();
const [server, original] = [newPath(), newPath()];
const DAY_MS = 86_400_000;
const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

beforeAll(async () => {
  await initServerStore(server, { format: "pem" });
  await issueNodeStore(server, original, "alpha", { format: "pem" });
});
afterEach(() => void vi.restoreAllMocks());

function watched() {
  const [storeDir, lines, certs] = [newPath(), [], []];
  const watch = new CredentialWatch({
    storeDir,
    nickname: "Cluster Cert",
    peer: "server",
    pollMs: 20,
    contextOf: (credentials) => (certs.push(credentials.cert), createSecureContext(credentials)),
    publish: ({ level, message }) => lines.push(`${level}: ${message}`),
  });
  onTestFinished(() => watch.stop());
  const onChange = vi.fn();
  watch.follow(onChange);
  const install = () => cpSync(original, storeDir, { recursive: true });
  return { watch, storeDir, lines, certs, onChange, install };
}

it("takes a reissued certificate, and says nothing of the request before it", async () => {
  const { watch, storeDir, lines, certs, onChange, install } = watched();
  install();
  await watch.load();
  const request = await requestCertificate(storeDir, "alpha");
  await importCertificate(storeDir, await signRequest(server, request, "alpha"));
  await until(() => expect(onChange).toHaveBeenCalledOnce());
  expect(onChange.mock.calls[0][0]).toBe(watch.context);
  expect(certs[1]).toBe((await clusterCertificate(storeDir)).toString());
  expect(lines).toEqual([expect.stringMatching(/^notice: Loaded new/)]);
});

it("keeps its credentials through damage and deletion, and tells of each once", async () => {
  const { watch, storeDir, lines, install } = watched();
  install();
  await watch.load();
  const { context } = watch;
  writeFileSync(join(storeDir, "ca.pem"), "overwritten");
  await until(() => expect(lines).toHaveLength(1));
  // Each look at the clock is now a minute on, so every poll reads the store again.
  let nowMs = performance.now();
  const clock = vi.spyOn(performance, "now").mockImplementation(() => (nowMs += 61_000));
  await until(() => expect(clock.mock.calls.length).toBeGreaterThan(10));
  rmSync(storeDir, { recursive: true });
  await until(() => expect(lines).toHaveLength(2));
  install();
  await until(() => expect(lines).toHaveLength(3));
  expect(lines).toEqual([
    expect.stringMatching(/^error: .*ca\.pem is damaged.*stay in use/),
    expect.stringMatching(/^error: .*there is no cert9\.db.*stay in use/),
    expect.stringMatching(/^notice: .*usable again/),
  ]);
  expect(watch.context).toBe(context);
});

it("starts without a certificate, takes it when it comes, and never goes back", async () => {
  const { watch, storeDir, lines, certs, install } = watched();
  const remove = () =>
    readdirSync(storeDir)
      .filter((name) => name.startsWith("cluster-"))
      .forEach((name) => rmSync(join(storeDir, name)));
  install();
  remove();
  await watch.load();
  await until(() => expect(lines).toEqual([expect.stringMatching(/^warn: .* incomplete.* -m/)]));
  install();
  await until(() => expect(certs).toEqual([undefined, expect.stringContaining("BEGIN")]));
  remove();
  await until(() => expect(lines.at(-1)).toMatch(/^error: .*no certificate named.*stay in use/));
  expect(certs).toHaveLength(2);
});

it.each([
  [-3 * 365, /^warn: .*not valid until.*clock is probably behind/],
  [101 * 365, /^warn: .*has expired.*by this host's clock/],
])("loads with a clock that is off by %i days, and says so", async (days, warning) => {
  const { watch, lines, install } = watched();
  install();
  vi.spyOn(Date, "now").mockReturnValue(Date.now() + days * DAY_MS);
  await watch.load();
  await until(() => expect(lines[0]).toMatch(warning));
});

it("finds a new certificate and its CA valid already a day ago", () => {
  const starts = readdirSync(original)
    .filter((name) => /^(ca|cluster-.*)\.pem$/.test(name))
    .map((name) => Date.parse(new X509Certificate(readFileSync(join(original, name))).validFrom));
  expect(starts.map((startMs) => startMs < Date.now() - DAY_MS)).toEqual([true, true]);
});

it("takes a store that appears later", async () => {
  const { watch, onChange, install } = watched();
  await expect(watch.load()).rejects.toThrow(/there is no cert9\.db/);
  install();
  await until(() => expect(onChange).toHaveBeenCalledOnce());
});

it("names the store and the remedy when OpenSSL finds a key too short", async () => {
  const { watch, storeDir, install } = watched();
  install();
  const { publicKey, privateKey: key } = generateKeyPairSync("rsa", { modulusLength: 768 });
  const ca = createAuthority(await generateKey());
  const certificate = issueCertificate(ca, { commonName: "beta", publicKey });
  await addIdentity(storeDir, { nickname: "Cluster Cert", certificate, key });
  await expect(watch.load()).rejects.toThrow(
    /^Can't use the certificate store .*"Cluster Cert" .*too small.*2048 bits/,
  );
});

it("knows both end dates, and warns daily from 30 days before", async () => {
  const { watch, lines, install } = watched();
  install();
  const ownMs = Date.parse((await clusterCertificate(original)).validTo);
  const clock = vi.spyOn(Date, "now").mockReturnValue(ownMs - 30.5 * DAY_MS);
  await watch.load();
  expect(watch.expiry.ownMs).toBe(ownMs);
  expect(lines).toEqual([]);
  for (const [daysLeft, when] of [
    [29.5, "expires within 30 days"],
    [0.5, "expires within 1 day "],
    [-1, "has expired"],
  ]) {
    clock.mockReturnValue(ownMs - daysLeft * DAY_MS);
    await until(() => expect(lines).toHaveLength(2));
    expect(lines.splice(0)).toEqual([
      expect.stringMatching(`^warn: The certificate "Cluster Cert" .* ${when}.* -r`),
      expect.stringMatching(`^warn: The CA certificate .* ${when}`),
    ]);
  }
});

it("warns of a CA whose end date can't be read", async () => {
  const { watch, storeDir, lines, install } = watched();
  install();
  const caFile = join(storeDir, "ca.pem");
  const der = new X509Certificate(readFileSync(caFile)).raw;
  // The month of its only GeneralizedTime.
  der.write("99", der.toString("latin1").search(/\d{14}Z/) + 4);
  writeFileSync(caFile, new X509Certificate(der).toString());
  await watch.load();
  await until(() =>
    expect(lines).toContainEqual(expect.stringMatching(/^warn: The CA .*unreadable end date/)),
  );
});

it("goes on polling after a throw, and tells of it once", async () => {
  const { watch, lines, install } = watched();
  install();
  await watch.load();
  const expiry = vi.spyOn(watch, "expiry", "get").mockImplementation(() => {
    throw new Error("surprise");
  });
  await until(() => expect(expiry.mock.calls.length).toBeGreaterThan(3));
  expect(lines).toEqual([expect.stringMatching(/^error: Can't check .*: surprise/)]);
});

it("has one stat under way on a hung disk", async () => {
  const { storeDir } = watched();
  const real = stat.getMockImplementation();
  onTestFinished(() => void stat.mockImplementation(real));
  const hung = [];
  stat.mockImplementation((path) =>
    path.startsWith(storeDir) ? new Promise(() => hung.push(path)) : real(path),
  );
  await until(() => expect(hung).not.toEqual([]));
  expect(hung).toHaveLength(1);
});
