// Stores made with NSS's own tools, beyond what the stock scripts make. NSS is the judge.

import { spawnSync } from "node:child_process";
import { randomBytes, X509Certificate } from "node:crypto";
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createSecureContext } from "node:tls";
import startSqlite from "sql.js";
import { beforeAll, expect, it, onTestFinished } from "vitest";
import { loadCredentials } from "../../src/pki/load.js";
import { requestCertificate } from "../../src/pki/node-store.js";
import { readStore } from "../../src/pki/read-store.js";
import { signRequest } from "../../src/pki/server-store.js";
import { CredentialWatch } from "../../src/pki/watch.js";
import { describeWith } from "../support/needs.js";
import { init, preinit, startQnetd } from "../support/wire-client.js";
import { run, scratchPaths, verifiedName } from "./support.js";

const newPath = scratchPaths();
const ecdsa = (curve = "nistp256") => ["-k", "ec", "-q", curve];
const certutil = (store, ...args) => run("certutil", "-d", `sql:${store}`, ...args);

/** Dies in a transaction that is too large for SQLite's cache, so part of it is in the file. */
const DIE_WRITING = `
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.executescript(f"""PRAGMA cache_size = 1; BEGIN; DELETE FROM {sys.argv[2]};
  CREATE TABLE padding (bytes); INSERT INTO padding VALUES (zeroblob(900000));""")
os._exit(0)`;

function issue(store, nickname, name, options, { trust = ",,", isCa = false } = {}) {
  const noise = newPath();
  writeFileSync(noise, randomBytes(64));
  const serial = String(randomBytes(3).readUIntBE(0, 3));
  const args = ["-S", "-d", store, "-n", nickname, "-s", `CN=${name}`, "-t", trust, "-m", serial];
  const { status, stderr } = spawnSync(
    "certutil",
    [...args, "-z", noise, ...options, ...(isCa ? ["-2"] : [])],
    { input: "y\n-1\ny\n", encoding: "utf8" },
  );
  expect(status, stderr).toBe(0);
}

/** One store for both ends. With `issuer`, that CA stands between the root and the two. */
function makeStore(key, issuer = "QNet CA") {
  const store = newPath();
  mkdirSync(store);
  certutil(store, "-N", "--empty-password");
  issue(store, "QNet CA", "QNet CA", ["-x", ...key], { trust: "CT,,", isCa: true });
  if (issuer !== "QNet CA") issue(store, issuer, issuer, ["-c", "QNet CA", ...key], { isCa: true });
  issue(store, "QNetd Cert", "Qnetd Server", ["-c", issuer, ...key]);
  issue(store, "Cluster Cert", "alpha", ["-c", issuer, ...key]);
  return store;
}

function copyOf(store) {
  const copy = newPath();
  cpSync(store, copy, { recursive: true });
  return copy;
}

function nssAccepts(store, nickname, usage) {
  return spawnSync("certutil", ["-V", "-d", store, "-n", nickname, "-u", usage]).status === 0;
}

async function edit(store, file, sql) {
  const database = new (await startSqlite()).Database(readFileSync(join(store, file)));
  database.run(sql);
  writeFileSync(join(store, file), database.export());
}

function watchOf(storeDir, lines) {
  const watch = new CredentialWatch({
    storeDir,
    nickname: "QNetd Cert",
    peer: "client",
    pollMs: 20,
    contextOf: createSecureContext,
    publish: ({ level, message }) => lines.push(`${level}: ${message}`),
  });
  onTestFinished(() => watch.stop());
  return watch;
}

describeWith({ packages: ["libnss3-tools", "python3"] })("NSS's rules", () => {
  let plain;
  beforeAll(() => void (plain = makeStore(ecdsa())));

  it.each(["nistp256", "nistp384", "nistp521"])("keys on the curve %s are read", async (curve) => {
    const store = makeStore(ecdsa(curve));
    expect(await verifiedName(store, store)).toBe("alpha");
  });

  it("names the type of key as what it cannot use", async () => {
    const store = copyOf(plain);
    const request = await requestCertificate(store, "beta");
    await expect(signRequest(store, request, "beta")).rejects.toThrow(/QNet CA" is not RSA/);
    issue(store, "Odd", "odd", ["-c", "QNet CA", "-k", "dsa", "-g", "1024"]);
    await expect(loadCredentials(store, "Odd")).rejects.toThrow(/neither RSA nor ECDSA/);
    expect(await verifiedName(store, store)).toBe("alpha");
  });

  it("takes a nickname with its token's name in front", async () => {
    const nickname = "NSS Certificate DB:QNetd Cert";
    expect(nssAccepts(plain, nickname, "V")).toBe(true);
    expect(await loadCredentials(plain, nickname)).toEqual(
      await loadCredentials(plain, "QNetd Cert"),
    );
  });

  it("reads NSS's mark for an empty value as empty", async () => {
    const store = copyOf(plain);
    await edit(store, "cert9.db", "UPDATE nssPublic SET a3 = x'a5005a'");
    const { certificates } = await readStore(store);
    expect(certificates.map(({ nickname }) => nickname)).toEqual(["", "", ""]);
  });

  it("picks the certificate that NSS picks, of several under a nickname", async () => {
    const store = copyOf(plain);
    // Months from now to the start, and months of validity.
    for (const [start, months] of [
      ["-1", "1200"],
      ["-9", "3"],
      ["6", "1200"],
    ]) {
      const dates = ["-w", start, "-v", months];
      issue(store, "Renewed", "renewed", ["-c", "QNet CA", ...ecdsa(), ...dates]);
    }
    issue(store, "Renewed", "renewed", ["-c", "QNet CA", ...ecdsa(), "-v", "12"]);
    const { serialNumber } = new X509Certificate((await loadCredentials(store, "Renewed")).cert);
    // -D deletes the one that a look-up by nickname gives.
    certutil(store, "-D", "-n", "Renewed");
    const left = (await readStore(store)).certificates.filter((c) => c.nickname === "Renewed");
    expect(left).toHaveLength(3);
    expect(left.map(({ certificate }) => certificate.serialNumber)).not.toContain(serialNumber);
  });

  it("does not trust a distrusted CA, and names a command that undoes that", async () => {
    const store = copyOf(plain);
    certutil(store, "-M", "-n", "QNet CA", "-t", "p,p,p");
    expect(nssAccepts(store, "Cluster Cert", "C")).toBe(false);
    const { message } = await loadCredentials(store, "QNetd Cert").catch((error) => error);
    expect(message).toContain("distrusted");
    run("sh", "-c", /"(certutil .*)"/.exec(message)[1].replace(store, '"$0"'), store);
    expect(await verifiedName(store, store)).toBe("alpha");
  });

  // The NSS at hand is too old to write these rows.
  it("reads trust in the form of PKCS #11 3.2", async () => {
    const store = copyOf(plain);
    await edit(
      store,
      "cert9.db",
      `ALTER TABLE nssPublic ADD a62c; ALTER TABLE nssPublic ADD a62d;
      UPDATE nssPublic SET a0 = x'0000000b', a62c = x'00000002', a62d = x'00000003'
        WHERE ace536358 = x'ce534352';
      ALTER TABLE nssPublic DROP ace536358; ALTER TABLE nssPublic DROP ace536359`,
    );
    expect((await readStore(store)).certificates[0]).toMatchObject({
      nickname: "QNet CA",
      certifies: ["server"],
      distrustedFor: ["client"],
    });
  });

  it("follows an intermediate CA, in either store or trusted by itself", async () => {
    const whole = makeStore(ecdsa(), "Issuing CA");
    const [rootOnly, issuerOnly] = [copyOf(whole), copyOf(whole)];
    certutil(rootOnly, "-D", "-n", "Issuing CA");
    certutil(issuerOnly, "-D", "-n", "QNet CA");
    certutil(issuerOnly, "-M", "-n", "Issuing CA", "-t", "CT,,");
    expect(nssAccepts(whole, "Cluster Cert", "C")).toBe(true);
    expect(nssAccepts(issuerOnly, "Cluster Cert", "C")).toBe(true);
    expect(await verifiedName(whole, rootOnly)).toBe("alpha");
    expect(await verifiedName(rootOnly, whole)).toBe("alpha");
    // The real arbitrator, since `tls.Server` drops the option that this needs.
    const qnetd = await startQnetd("castvote", { serverDir: issuerOnly });
    onTestFinished(() => qnetd.stop());
    const node = await qnetd.connect();
    await node.exchange(preinit("alpha"));
    await node.startTls(await loadCredentials(issuerOnly, "Cluster Cert"));
    expect(await node.exchange(init())).toMatchObject([{ type: "initReply", error: 0 }]);

    certutil(whole, "-M", "-n", "Issuing CA", "-t", "p,p,p");
    expect(nssAccepts(whole, "QNetd Cert", "V")).toBe(false);
    await expect(verifiedName(rootOnly, whole)).rejects.toThrow(/unable to verify/);
  });

  it("warns that what NSS would refuse as revoked is accepted", async () => {
    const [store, script, lines] = [copyOf(plain), newPath(), []];
    const { cert } = await loadCredentials(store, "Cluster Cert");
    const serial = parseInt(new X509Certificate(cert).serialNumber, 16);
    writeFileSync(script, `update=20200101000000Z\naddcert ${serial} 20200101000000Z\n`);
    run("crlutil", "-G", "-d", store, "-n", "QNet CA", "-c", script, "-o", newPath());
    expect(nssAccepts(store, "Cluster Cert", "C")).toBe(false);
    certutil(store, "-M", "-n", "Cluster Cert", "-t", "p,p,p");
    const watch = watchOf(store, lines);
    await watch.load();
    watch.follow(() => {});
    await expect
      .poll(() => lines, { timeout: 20_000 })
      .toEqual([
        expect.stringMatching(/^warn: The distrust of "Cluster Cert" .* has no effect/),
        expect.stringMatching(/^warn: The revocation list .* has no effect/),
      ]);
  });

  it.each([
    ["cert9.db", "nssPublic"],
    ["key4.db", "nssPrivate"],
  ])("refuses a half-written %s, and names a command that mends it", async (file, table) => {
    const store = copyOf(plain);
    run("python3", "-c", DIE_WRITING, join(store, file), table);
    expect(nssAccepts(store, "QNetd Cert", "V")).toBe(false);
    const { message } = await loadCredentials(store, "QNetd Cert").catch((error) => error);
    expect(message).toContain("cut short");
    await expect(requestCertificate(store, "alpha")).rejects.toThrow(message);
    run("sh", "-c", /"(certutil .*)"/.exec(message)[1].replace(store, '"$0"'), store);
    expect(await verifiedName(store, store)).toBe("alpha");
  });

  it("overlooks a journal whose change never reached the database", async () => {
    const store = copyOf(plain);
    writeFileSync(join(store, "cert9.db-journal"), Buffer.alloc(512));
    expect(nssAccepts(store, "QNetd Cert", "V")).toBe(true);
    await requestCertificate(store, "alpha");
    expect(await verifiedName(store, store)).toBe("alpha");
  });
});
