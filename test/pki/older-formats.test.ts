import { createCipheriv, createHash, createHmac, randomBytes } from "node:crypto";
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import forge from "node-forge";
import startSqlite from "sql.js";
import { beforeAll, expect, it } from "vitest";
import { loadCredentials } from "../../src/pki/load.js";
import { importBundle, initNodeStore, issueNodeStore } from "../../src/pki/node-store.js";
import { decryptValue } from "../../src/pki/nss/decrypt.js";
import { initServerStore } from "../../src/pki/server-store.js";
import { describeWith } from "../support/needs.js";
import { run, scratchPaths, verifiedName } from "./support.js";

const newPath = scratchPaths();
const TRIPLE_DES = "1.2.840.113549.1.12.5.1.3";

function encryptTheOldWay(storeSalt, clear, oid) {
  const sha1 = (...parts) => createHash("sha1").update(Buffer.concat(parts)).digest();
  const salt = randomBytes(20);
  const hmac = (...parts) =>
    createHmac("sha1", sha1(sha1(storeSalt), salt))
      .update(Buffer.concat(parts))
      .digest();
  const bits = Buffer.concat([hmac(salt, salt), hmac(hmac(salt), salt)]);
  const cipher = createCipheriv("des-ede3-cbc", bits.subarray(0, 24), bits.subarray(-8));
  const { Class, Type, create, oidToDer, toDer } = forge.asn1;
  const sequence = (...parts) => create(Class.UNIVERSAL, Type.SEQUENCE, true, parts);
  const field = (type, bytes) => create(Class.UNIVERSAL, type, false, bytes.toString("binary"));
  const value = sequence(
    sequence(
      field(Type.OID, oidToDer(oid).getBytes()),
      sequence(field(Type.OCTETSTRING, salt), field(Type.INTEGER, Buffer.of(1))),
    ),
    field(Type.OCTETSTRING, Buffer.concat([cipher.update(clear), cipher.final()])),
  );
  return Buffer.from(toDer(value).getBytes(), "binary");
}

/** Rewrites the encrypted values of key4.db, since today's NSS no longer writes the old scheme. */
async function encryptAnew(storeDir, oid) {
  const path = join(storeDir, "key4.db");
  const database = new (await startSqlite()).Database(readFileSync(path));
  const [[salt]] = database.exec("SELECT item1 FROM metaData WHERE id = 'password'")[0].values;
  database.create_function("anew", (value) =>
    encryptTheOldWay(salt, decryptValue(salt, Buffer.from(value)), oid),
  );
  const columns = [3, 4, 5, 6, 7, 8].map((digit) => `a12${digit} = anew(a12${digit})`);
  database.run(`UPDATE nssPrivate SET ${columns.join()}`);
  database.run("UPDATE metaData SET item2 = anew(item2) WHERE id = 'password'");
  writeFileSync(path, database.export());
}

describeWith({ packages: ["libnss3-tools", "openssl"] })("other makes of store and bundle", () => {
  const [server, node] = [newPath(), newPath()];
  beforeAll(async () => {
    await initServerStore(server, { format: "pem" });
    await issueNodeStore(server, node, "alpha", { format: "nss" });
  });
  function copyOfNode() {
    const copy = newPath();
    cpSync(node, copy, { recursive: true });
    return copy;
  }

  it("reads keys under triple DES, as NSS itself does", async () => {
    const old = copyOfNode();
    await encryptAnew(old, TRIPLE_DES);
    expect(await verifiedName(server, old)).toBe("alpha");
    expect(run("pk12util", "-o", newPath(), "-d", old, "-n", "Cluster Cert", "-W", "")).toMatch(
      /SUCCESSFUL/,
    );
  });

  it("names the command that upgrades an unknown scheme", async () => {
    const odd = copyOfNode();
    await encryptAnew(odd, "1.2.840.113549.1.12.5.1.4");
    await expect(loadCredentials(odd, "Cluster Cert")).rejects.toThrow(
      /unknown encryption scheme .*certutil -W/,
    );
  });

  it("names the command that removes a password, and loads after it", async () => {
    const [locked, password] = [copyOfNode(), newPath()];
    const empty = newPath();
    writeFileSync(empty, "\n");
    writeFileSync(password, "secret\n");
    run("certutil", "-W", "-d", locked, "-f", empty, "-@", password);
    await expect(loadCredentials(locked, "Cluster Cert")).rejects.toThrow(
      /has a password.*certutil -W/,
    );
    run("certutil", "-W", "-d", locked, "-f", password, "-@", empty);
    expect(await verifiedName(server, locked)).toBe("alpha");
  });

  it("never initialises over cert8.db, and names a command that does convert it", async () => {
    const old = newPath();
    mkdirSync(old);
    const database = ["-d", `dbm:${old}`];
    const ca = join(server, "qnetd-cacert.crt");
    run("certutil", "-N", "--empty-password", ...database);
    run("certutil", "-A", "-n", "QNet CA", "-t", "CT,c,c", "-i", ca, ...database);
    run("pk12util", "-i", join(node, "qdevice-net-node.p12"), "-W", "", ...database);
    await expect(initServerStore(old)).rejects.toThrow(/already exists/);
    const { message } = await loadCredentials(old, "Cluster Cert").catch((error) => error);
    run("sh", "-c", `cd "$0" && ${/"(.*)"/.exec(message)[1]}`, old);
    expect(await verifiedName(server, old)).toBe("alpha");
  });

  async function importFromOpenssl(...options) {
    const [pem, bundle, second] = [newPath(), newPath(), newPath()];
    const { cert, key } = await loadCredentials(node, "Cluster Cert");
    writeFileSync(pem, cert + key);
    run("openssl", "pkcs12", "-export", "-in", pem, "-out", bundle, ...options);
    initNodeStore(second, join(server, "qnetd-cacert.crt"), { format: "pem" });
    await importBundle(second, bundle);
    return verifiedName(server, second);
  }

  it("imports a bundle under RC2 and triple DES", async () => {
    expect(await importFromOpenssl("-legacy", "-passout", "pass:")).toBe("alpha");
  });

  it("says that a bundle's password must be empty", async () => {
    await expect(importFromOpenssl("-passout", "pass:secret")).rejects.toThrow(
      /password, which must be empty/,
    );
  });
});
