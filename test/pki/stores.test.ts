import { createPrivateKey, X509Certificate } from "node:crypto";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { basename, join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { createPkcs12 } from "../../src/pki/certificates.js";
import { chooseIdentity } from "../../src/pki/contents.js";
import { damageWarnings, loadCredentials, requireStore } from "../../src/pki/load.js";
import {
  importBundle,
  importCertificate,
  initNodeStore,
  issueNodeStore,
  requestCertificate,
} from "../../src/pki/node-store.js";
import { initServerStore, signRequest } from "../../src/pki/server-store.js";
import { describeWith } from "../support/needs.js";
import { clusterCertificate, modesIn, scratchPaths, snapshot, verifiedName } from "./support.js";

const newPath = scratchPaths();

function fileWith(data) {
  const path = newPath();
  writeFileSync(path, data);
  return path;
}

function copyOf(dir) {
  const path = newPath();
  cpSync(dir, path, { recursive: true, preserveTimestamps: true });
  return path;
}

async function exchange(format) {
  const [server, node] = [newPath(), newPath()];
  const ca = await initServerStore(server, { format });
  const p12 = await issueNodeStore(server, node, "alpha", { format });
  const [crq, crt] = [join(node, "qdevice-net-node.crq"), join(server, "cluster-alpha.crt")];
  return { server, node, ca, crq, crt, p12 };
}

async function bundleWithoutCa(node) {
  const { cert, key } = await loadCredentials(node, "Cluster Cert");
  const identity = { certificate: new X509Certificate(cert), key: createPrivateKey(key) };
  return fileWith(createPkcs12({ nickname: "Cluster Cert", ...identity }, []));
}

function storeSuite(format) {
  let ours, foreign;
  beforeAll(async () => {
    [ours, foreign] = [await exchange(format), await exchange("pem")];
  });

  async function renew(node, name) {
    const crt = await signRequest(copyOf(ours.server), await requestCertificate(node, name), name);
    return { crt, p12: await importCertificate(node, crt) };
  }

  it("gives every node a certificate that the server accepts, however often -m runs", async () => {
    const second = newPath();
    initNodeStore(second, ours.ca, { format });
    await importBundle(second, ours.p12);
    await importBundle(second, ours.p12);
    expect(existsSync(join(second, "cert9.db"))).toBe(format === "nss");
    expect(await verifiedName(ours.server, second)).toBe("alpha");
    expect(await verifiedName(ours.server, ours.node)).toBe("alpha");
    await expect(verifiedName(foreign.server, second)).rejects.toThrow();
  });

  it("keeps the working key through -r, and takes the new certificate after -M", async () => {
    const node = copyOf(ours.node);
    const request = await requestCertificate(node, "alpha");
    expect((await clusterCertificate(node)).raw).toEqual(readFileSync(ours.crt));
    const renewed = await signRequest(copyOf(ours.server), request, "alpha");
    await importBundle(node, await importCertificate(node, renewed));
    expect((await clusterCertificate(node)).raw).toEqual(readFileSync(renewed));
    expect(await verifiedName(ours.server, node)).toBe("alpha");
  });

  it("follows a cluster to a new name and back", async () => {
    const node = copyOf(ours.node);
    const name = 'büro_1, "O=x" $(y)';
    await renew(node, name);
    expect(await verifiedName(ours.server, node)).toBe(name);
    await importBundle(node, ours.p12);
    expect(await verifiedName(ours.server, node)).toBe("alpha");
  });

  it("moves a leftover store to the bundle's CA, and keeps the files to undo that", async () => {
    const node = copyOf(ours.node);
    const lines = [];
    await importBundle(node, foreign.p12, { report: (line) => lines.push(line) });
    expect(lines).toEqual([expect.stringContaining("trusted another CA")]);
    expect(await verifiedName(foreign.server, node)).toBe("alpha");
    await expect(verifiedName(ours.server, node)).rejects.toThrow();
    expect(modesIn(node)).toMatchObject({ [format === "nss" ? "key4.db" : "ca.pem"]: "660" });

    const restored = newPath();
    mkdirSync(restored);
    for (const name of readdirSync(node).filter((name) => name.includes(".before-"))) {
      renameSync(join(node, name), join(restored, name.split(".before-")[0]));
    }
    expect(await verifiedName(ours.server, restored)).toBe("alpha");
  });

  it("is as it was after -r or -M fails at its last step", async () => {
    const node = copyOf(ours.node);
    const crt = await signRequest(
      copyOf(ours.server),
      await requestCertificate(node, "beta"),
      "beta",
    );
    for (const [output, operation] of [
      ["qdevice-net-node.crq", () => requestCertificate(node, "beta")],
      ["qdevice-net-node.p12", () => importCertificate(node, crt)],
    ]) {
      rmSync(join(node, output));
      const before = [snapshot(node), modesIn(node)];
      mkdirSync(join(node, output));
      await expect(operation()).rejects.toThrow(`${join(node, output)}: Is a directory`);
      rmSync(join(node, output), { recursive: true });
      expect([snapshot(node), modesIn(node)]).toEqual(before);
    }
  });

  it("withholds the group's write bit on request", async () => {
    const server = newPath();
    await initServerStore(server, { format, groupWritable: false });
    const { ".": folder, "qnetd-cacert.crt": exported, ...files } = modesIn(server);
    expect([folder, exported, ...new Set(Object.values(files))]).toEqual(["750", "644", "640"]);
  });

  it("initialises a folder that exists, as pcs makes it", () => {
    const node = newPath();
    mkdirSync(node, { mode: 0o700 });
    cpSync(ours.ca, join(node, "qnetd-cacert.crt"));
    initNodeStore(node, join(node, "qnetd-cacert.crt"), { format });
    expect(modesIn(node)).toMatchObject({ ".": "700", "qnetd-cacert.crt": "644" });
  });

  const cut = (path) => fileWith(readFileSync(path).subarray(0, -40));
  const flipped = (path) => {
    const data = readFileSync(path);
    data[data.length - 100] ^= 1;
    return fileWith(data);
  };
  const sign = (file, name = "alpha") => signRequest(ours.server, file, name);
  const takeCrt = (file) => importCertificate(ours.node, file);
  const takeP12 = (file) => importBundle(ours.node, file);

  it.each([
    ["a second server -i", () => initServerStore(ours.server), /already exists/],
    ["a second node -i", async () => initNodeStore(ours.node, foreign.ca), /already exists/],
    ["-s of a certificate", () => sign(ours.crt), /a certificate, not a certificate request/],
    ["-s of a cut request", () => sign(cut(ours.crq)), /ends early/],
    ["-s of an altered request", () => sign(flipped(ours.crq)), /intact copy/],
    ["-s of an empty file", () => sign(fileWith("")), /empty/],
    ["-s of a folder", () => sign(ours.node), /Is a directory. A file belongs there/],
    ["-s of a huge file", () => sign(fileWith(Buffer.alloc(2 ** 21))), /larger than/],
    ["-s under another name", () => sign(ours.crq, "beta"), /cluster "alpha", not "beta"/],
    ["-s with a path for a name", () => sign(ours.crq, "../alpha"), /slash/],
    ["-s in the server's name", () => sign(ours.crq, "qnetd server"), /arbitrator's own/],
    ["-r with a line break", () => requestCertificate(ours.node, "alpha\r"), /control/],
    ["-M of a request", () => takeCrt(ours.crq), /a certificate request, not a certificate/],
    ["-M of the CA", () => takeCrt(ours.ca), /no key for the certificate "CN=QNet CA"/],
    ["-M for another key", () => takeCrt(foreign.crt), /no key/],
    ["-M of an altered certificate", () => takeCrt(flipped(ours.crt)), /not signed by the CA/],
    [
      "-M from another CA",
      async () => takeCrt(await signRequest(copyOf(foreign.server), ours.crq, "alpha")),
      /not signed by the CA/,
    ],
    ["-m of a certificate", () => takeP12(ours.crt), /not a PKCS #12 bundle/],
    ["-m of a cut bundle", () => takeP12(cut(ours.p12)), /ends early/],
    ["-m of an altered bundle", () => takeP12(flipped(ours.p12)), /checksum/],
    [
      "-m from another CA that the bundle lacks",
      async () => takeP12(await bundleWithoutCa(foreign.node)),
      /not signed by the CA/,
    ],
  ])("refuses %s and changes nothing", async (_, operation, message) => {
    const before = [snapshot(ours.server), snapshot(ours.node)];
    await expect(operation()).rejects.toThrow(message);
    expect([snapshot(ours.server), snapshot(ours.node)]).toEqual(before);
  });

  it.each([
    ["a cluster's certificate", () => ours.crt, /not a self-signed CA/],
    ["cut text", () => cut(ours.ca), /cut short/],
    ["other text", () => fileWith("<html>404</html>"), /neither PEM nor DER/],
    ["two CAs", () => fileWith(`${readFileSync(ours.ca)}${readFileSync(foreign.ca)}`), /holds 2/],
  ])("makes no folder when -i is given %s", (_, file, message) => {
    const node = newPath();
    expect(() => initNodeStore(node, file(), { format })).toThrow(message);
    expect(existsSync(node)).toBe(false);
  });

  it("tells a daemon what is missing", async () => {
    const node = newPath();
    await expect(loadCredentials(node, "QNetd Cert")).rejects.toThrow(
      /path \d+: .*qnetd-certutil -i/,
    );
    await expect(loadCredentials(node, "Cluster Cert")).rejects.toThrow(
      /`castvote join`.*"tls: off".*certutil/,
    );
    initNodeStore(node, ours.ca, { format });
    await expect(loadCredentials(node, "Cluster Cert")).rejects.toThrow(
      /no certificate named .*`castvote join`.* -m/,
    );
    writeFileSync(join(node, format === "nss" ? "cert9.db" : "ca.pem"), "overwritten");
    await expect(loadCredentials(node, "Cluster Cert")).rejects.toThrow(/is damaged.*backup/);
  });

  const whole = (data) => data;
  const half = (data) => data.subarray(0, data.length / 2);
  const keyAs = (options) => (data) => createPrivateKey(data).export({ format: "pem", ...options });
  const LOCKED = { cipher: "aes-128-cbc", passphrase: "secret" };
  const pathIn = (dir, start) =>
    join(
      dir,
      readdirSync(dir).find((name) => name.startsWith(start)),
    );
  const DAMAGES = {
    pem: [
      ["ca.pem", "ca.pem", half, "its PEM text is cut short or damaged"],
      ["ca.pem", "ca.pem", () => Buffer.alloc(900), "it holds only zeros"],
      [
        "ca.pem",
        "ca.pem",
        (data) => `${data}`.replaceAll("-----", "—–"),
        "its BEGIN line has lost its five plain dashes",
      ],
      ["ca.pem", "key-", whole, "it is a private key, not a certificate"],
      ["ca.pem", "qdevice-net-node.p12", whole, "it is a PKCS #12 bundle, not a certificate"],
      ["key-", "ca.pem", whole, "it is a certificate, not a private key"],
      ["key-", "key-", keyAs({ type: "pkcs8", ...LOCKED }), "it is a private key under a password"],
      ["key-", "key-", keyAs({ type: "pkcs1", ...LOCKED }), "it is a private key under a password"],
    ],
    nss: [
      ["cert9.db", "cert9.db", half, "it is cut short"],
      ["cert9.db", "key4.db", whole, "its tables are broken, or those of another file"],
      ["key4.db", "key4.db", () => "", "it is empty"],
      ["key4.db", "qdevice-net-node.p12", whole, "it is not an NSS database"],
    ],
  };

  it.each(DAMAGES[format])("says what is wrong with %s (%#)", async (name, from, spoil, cause) => {
    const node = copyOf(ours.node);
    const path = pathIn(node, name);
    writeFileSync(path, spoil(readFileSync(pathIn(node, from))));
    await expect(loadCredentials(node, "Cluster Cert")).rejects.toThrow(
      `${basename(path)} is damaged: ${cause}. Restore it from a backup. Or run \`castvote invite`,
    );
  });

  if (format !== "pem") return;

  it.each([
    ["CR alone", (text) => text.replaceAll("\n", "\r")],
    ["UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
  ])("reads its files alike with %s", async (_, save) => {
    const node = copyOf(ours.node);
    const key = pathIn(node, "key-");
    writeFileSync(key, keyAs({ type: "pkcs1" })(readFileSync(key)));
    for (const path of [key, pathIn(node, "ca.pem"), pathIn(node, "cluster-")])
      writeFileSync(path, save(readFileSync(path, "utf8")));
    expect(await verifiedName(ours.server, node)).toBe("alpha");
  });

  it("warns of a certificate that is altered and can still be read", async () => {
    const node = copyOf(ours.node);
    const warnings = async () => damageWarnings(node, await requireStore(node, "server"));
    expect(await warnings()).toEqual([]);
    cpSync(flipped(ours.crt), pathIn(node, "cluster-"));
    expect(await warnings()).toEqual([expect.stringMatching(/"Cluster Cert" .* damaged/)]);
  });
}

describe("a PEM store", () => storeSuite("pem"));
describeWith({ packages: ["libnss3-tools"] })("an NSS store", () => storeSuite("nss"));

describe("text inputs", () => {
  let ours;
  beforeAll(async () => void (ours = await exchange("pem")));

  it.each([
    ["CRLF", (text) => text.replaceAll("\n", "\r\n")],
    ["a byte-order mark", (text) => `\ufeff${text}`],
    ["UTF-16LE", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
    ["UTF-16BE", (text) => Buffer.from(text, "utf16le").swap16()],
    ["indentation", (text) => text.replaceAll("\n", " \n\t")],
  ])("are read alike with %s", async (_, save) => {
    const pem = (label, path) =>
      fileWith(
        save(`-----BEGIN ${label}-----\n${readFileSync(path, "base64")}\n-----END ${label}-----\n`),
      );
    const node = newPath();
    initNodeStore(node, fileWith(save(readFileSync(ours.ca, "utf8"))), { format: "pem" });
    const request = pem("NEW CERTIFICATE REQUEST", await requestCertificate(node, "beta"));
    await importCertificate(
      node,
      pem("CERTIFICATE", await signRequest(ours.server, request, "beta")),
    );
    expect(await verifiedName(ours.server, node)).toBe("beta");
  });

  it("may be DER instead", async () => {
    const node = newPath();
    initNodeStore(node, fileWith(new X509Certificate(readFileSync(ours.ca)).raw), {
      format: "pem",
    });
    await importBundle(node, ours.p12);
    expect(await verifiedName(ours.server, node)).toBe("alpha");
  });
});

describe("choosing among certificates", () => {
  const valid = (validFrom, validTo) => ({ certificate: { validFrom, validTo } });
  const [old, newer, expired, future] = [
    valid("2010", "2110"),
    valid("2020", "2120"),
    valid("2025", "2026"),
    valid("2040", "2140"),
  ];
  const choose = (...identities) => chooseIdentity(identities, Date.parse("2030"));

  it("takes the newest that is valid", () =>
    expect(choose(future, newer, expired, old)).toBe(newer));
  it("takes the later of two from one second", () => expect(choose({ ...old }, old)).toBe(old));
  it("bears with a clock that is behind", () => expect(choose(expired, future)).toBe(future));
  it("knows a backdated one for newer than one issued the day before", () => {
    const [stock, renewed] = [valid("2029-06-09", "2129-06-09"), valid("2029-06-08", "2129-06-10")];
    expect(choose(renewed, stock)).toBe(renewed);
  });
  it("never takes an expired one", () => expect(choose(expired)).toBeUndefined());
});

it("signs a request under another case of its name only where the arbitrator would admit it", async () => {
  const [serverDir, nodeDir] = [newPath(), newPath()];
  initNodeStore(nodeDir, await initServerStore(serverDir, { format: "pem" }), { format: "pem" });
  const request = await requestCertificate(nodeDir, "café");
  await expect(signRequest(serverDir, request, "CAFé")).resolves.toContain("cluster-CAFé.crt");
  await expect(signRequest(serverDir, request, "CAFÉ")).rejects.toThrow(
    /request for cluster "café"/,
  );
});
