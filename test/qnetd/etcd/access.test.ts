import { readFileSync, writeFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { ETCD_PASSWORD, type EtcdCluster, startEtcd } from "../../support/etcd.js";
import { connect, describeWithEtcd, get, put, refusalOf, serveHttp } from "./support.js";

const utf16 = (text: string) => Buffer.from(`\ufeff${text}`, "utf16le");

describeWithEtcd("an etcd with TLS and a password", () => {
  let cluster: EtcdCluster;
  beforeAll(async () => {
    cluster = await startEtcd({ tls: "mutual", auth: true, flags: ["--bcrypt-cost=4"] });
  });
  afterAll(() => cluster.stop());

  const read = (name: string) => readFileSync(cluster.path(name), "utf8");
  function fileWith(content: string | Buffer, name = "given"): string {
    writeFileSync(cluster.path(name), content);
    return cluster.path(name);
  }
  const refusal = (changes: object) => refusalOf({ ...cluster.settings, ...changes });
  const identity = (name: string) => ({
    certFile: cluster.path(`${name}.crt`),
    keyFile: cluster.path(`${name}.key`),
  });

  test.each([
    ["no line end", (text: string) => text.trimEnd()],
    ["a BOM and CRLF", (text: string) => `\ufeff${text}\n`.replaceAll("\n", "\r\n")],
    ["UTF-16", utf16],
    ["big-endian UTF-16", (text: string) => utf16(text).swap16()],
  ])("lets in a user with the least rights, whose files have %s", async (_how, save) => {
    const [caFile, certFile, keyFile, passwordFile] = [
      "ca.crt",
      "client.crt",
      "client.key",
      "password",
    ].map((name) => fileWith(save(read(name)), `saved-${name}`));
    const { run, etcd } = await connect({
      ...cluster.settings,
      caFile,
      certFile,
      keyFile,
      passwordFile,
    });
    const { entries } = await run(put("k"), { kind: "list", prefix: "", limit: 9 });
    expect([[...entries], etcd.health.endpoints[0]?.fault]).toEqual([[["k", "1"]], null]);
  });

  test("an unusable file is named before anything is sent", async () => {
    const opening = (changes: object) =>
      expect(connect({ ...cluster.settings, ...changes })).rejects;
    await opening({ passwordFile: cluster.path("none") }).toThrow(
      /Can't read .*none: No such file/,
    );
    await opening({ passwordFile: cluster.dir }).toThrow(/Is a directory/);
    await opening({ passwordFile: fileWith("\n") }).toThrow(/it is empty/);
    await opening({ passwordFile: fileWith("name\nsecret\n") }).toThrow(/it has 2 lines/);
    await opening({ passwordFile: fileWith(Buffer.from("päss", "latin1")) }).toThrow(
      /not text in UTF-8/,
    );
    await opening({ passwordFile: fileWith("x".repeat(1e5)) }).toThrow(/larger than/);
    await opening({ caFile: cluster.path("ca.key") }).toThrow(/a private key, not a certificate/);
    await opening({ keyFile: cluster.path("client.crt") }).toThrow(
      /a certificate, not a private key/,
    );
    await opening({ keyFile: cluster.path("ca.key") }).toThrow(/not the key of .*client.crt/);
  });

  test("names what is wrong with the login, without the password", async () => {
    const passwordFile = fileWith("wrong-secret");
    const wrong = await refusal({ passwordFile });
    expect(wrong).toMatch(/^refused: .* refuses the user 'castvote' or its password/);
    expect(wrong).not.toContain("wrong-secret");
    expect(await refusal({ passwordFile: fileWith(`${ETCD_PASSWORD} \n`) })).toMatch(
      /a space at the start or end/,
    );
    expect(await refusal({ user: undefined })).toMatch(/^refused: .* demands a user/);
    expect(await refusal({ prefix: "/other/" })).toMatch(
      /^refused: .*grant-permission .* \/other\//,
    );

    const echo = await serveHttp((request, response) => {
      const message = request.url?.endsWith("authenticate")
        ? `got ${ETCD_PASSWORD}`
        : "user name is empty";
      response.writeHead(400).end(JSON.stringify({ code: 3, message }));
    });
    expect(await refusal({ urls: [echo] })).toContain('"got ..."');
  });

  test("names what is wrong with TLS", async () => {
    const url = cluster.urls[0]!;
    await cluster.certify("named", "/CN=castvote");
    await cluster.certify("unfit", "/O=castvote", "extendedKeyUsage=serverAuth");
    expect(await refusal(identity("named"))).toMatch(/^refused: .* common name \(CN\)/);
    expect(await refusal(identity("unfit"))).toMatch(/^refused: .* refuses the certificate in/);
    expect(await refusal({ certFile: undefined })).toMatch(
      /^refused: .* demands a client certificate/,
    );
    expect(await refusal({ caFile: undefined })).toMatch(/^refused: .* not from a public CA/);
    expect(await refusal({ caFile: cluster.path("named.crt") })).toMatch(
      /^refused: .* not from the CA in/,
    );
    expect(await refusal({ urls: [url.replace("127.0.0.1", "localhost")] })).toMatch(
      /^refused: .* for other names/,
    );
    expect(await refusal({ urls: [url.replace("https", "http")] })).toMatch(
      /^refused: .* expects TLS/,
    );
  });

  test("logs in again when its token is void, and outlasts a restore and a wipe", async () => {
    const { run, etcd, pins } = await connect(cluster.settings);
    const { revision } = await run(put("k", "saved"));
    await cluster.backup();
    await cluster.etcdctl("user", "delete", "castvote");
    await cluster.etcdctl("user", "add", `castvote:${ETCD_PASSWORD}`);
    await cluster.etcdctl("user", "grant-role", "castvote", "castvote");
    expect((await run(put("k", "lost"))).revision).toBeGreaterThan(revision);

    const reading = () =>
      etcd
        .survey()
        .then(() => run(get("k")))
        .then(({ entries }) => entries.get("k") ?? "missing", String);
    await cluster.restore();
    await expect.poll(reading, { timeout: 20_000 }).toBe("saved");
    await cluster.wipe();
    await expect.poll(reading, { timeout: 20_000 }).toBe("missing");
    expect(pins).toHaveLength(1);
  });
});
