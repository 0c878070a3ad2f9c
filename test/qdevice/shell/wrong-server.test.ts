import { createPublicKey, X509Certificate } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { TLSSocket } from "node:tls";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { CLUSTER_NAME } from "../../../src/demo/configuration.js";
import { issueCertificate } from "../../../src/pki/certificates.js";
import { CA_NICKNAME } from "../../../src/pki/contents.js";
import type { Credentials } from "../../../src/pki/credentials.js";
import { loadCredentials, requireIdentity } from "../../../src/pki/load.js";
import { issueNodeStore } from "../../../src/pki/node-store.js";
import { readStore } from "../../../src/pki/read-store.js";
import { initServerStore } from "../../../src/pki/server-store.js";
import { encode } from "../../../src/protocol/codec.js";
import { FrameReader } from "../../../src/protocol/frames.js";
import type { Message } from "../../../src/protocol/messages.js";
import { certificateRefused, type Handshake } from "../../../src/qdevice/core/link/tls-errors.js";
import { Connection, type ConnectionInput } from "../../../src/qdevice/shell/connection.js";
import { factsOf } from "../../../src/qdevice/shell/digests.js";
import { QDEVICE_DEFAULTS } from "../../../src/qdevice/settings.js";
import { listen, piecemeal } from "../../support/listen.js";
import { startMemoryDaemon } from "../../support/memory-daemon.js";

const folder = mkdtempSync(join(tmpdir(), "castvote-wrong-"));
const [OURS, OTHER, NODE] = [join(folder, "ours"), join(folder, "other"), join(folder, "node")];
const until = (check: () => unknown) => vi.waitFor(check, { timeout: 20_000 });

beforeAll(async () => {
  await Promise.all([OURS, OTHER].map((dir) => initServerStore(dir, { format: "pem" })));
  await issueNodeStore(OURS, NODE, CLUSTER_NAME, { format: "pem" });
}, 60_000);
afterAll(() => rmSync(folder, { recursive: true }));

/** Plays an arbitrator up to its reply to init, with TLS if it has credentials. */
async function mockArbitrator(
  credentials?: Credentials,
  joined?: (socket: Socket, init: Message) => void,
) {
  const heard: string[] = [];
  function serve(socket: Socket) {
    const reader = new FrameReader(32_768);
    socket.on("data", (chunk: Buffer) => {
      reader.push(chunk);
      for (let frame = reader.next(); frame; frame = reader.next()) {
        const { type, seq } = frame;
        heard.push(type);
        if (type === "preinit") {
          const tls = credentials ? "on" : "off";
          socket.write(encode({ type: "preinitReply", seq, tls, clientCertRequired: false }));
        } else if (type === "startTls") {
          socket.pause().removeAllListeners("data").unshift(reader.takeRest());
          const secure = new TLSSocket(socket, { isServer: true, ...credentials });
          secure.once("secure", () => heard.push("secure"));
          return serve(secure.on("error", () => {}));
        } else if (type === "init") {
          const sizes = { requestBytesMax: 32_768, replyBytesMax: 32_768 };
          socket.write(
            encode({ type: "initReply", seq, error: 0, ...sizes, supportedAlgorithms: [1] }),
          );
          joined?.(socket, frame);
        }
      }
    });
  }
  return { heard, ...(await listen(serve)) };
}

/** Starts the real node daemon, and returns its log, which also gives its snapshot. */
function startNode(port: number, host = "127.0.0.1", more = {}) {
  const keys = { "quorum.device.net.tls": "on", "quorum.device.net.host": host, ...more };
  const lines: string[] = [];
  const at = (level: string) => (message: string) => void lines.push(`${level} ${message}`);
  const levels = { info: at("info"), notice: at("notice"), warn: at("warn"), error: at("error") };
  const log = { ...levels, debug() {} };
  const settings = { nssDbDir: NODE };
  const daemon = startMemoryDaemon({ port, keys, settings, log, fail: at("fail") });
  onTestFinished(() => daemon.stop());
  const logged = (text: string) => lines.filter((line) => line.includes(text));
  return Object.assign(logged, { device: async () => (await daemon.snapshot()).device });
}

async function expired(): Promise<Credentials> {
  const ca = requireIdentity(OURS, (await readStore(OURS))!, CA_NICKNAME);
  const good = await loadCredentials(OURS, "QNetd Cert");
  vi.setSystemTime("1900-01-01");
  try {
    const request = { commonName: "Qnetd Server", publicKey: createPublicKey(good.key) };
    return { ...good, cert: issueCertificate(ca, request).toString() };
  } finally {
    vi.useRealTimers();
  }
}

test("its own CA's server is joined over TLS", async () => {
  const logged = startNode((await mockArbitrator(await loadCredentials(OURS, "QNetd Cert"))).port);
  await until(() => expect(logged("over TLS")).toHaveLength(1));
  expect(logged("plaintext")).toEqual([]);
});

test("an expired arbitrator is joined, with a warning that names the clock", async () => {
  const logged = startNode((await mockArbitrator(await expired())).port);
  await until(() => expect(logged("over TLS")).toHaveLength(1));
  expect(logged("clock says")).toEqual([expect.stringMatching(/^warn .*"Qnetd Server" expired/)]);
});

test.each([
  ["not from this node's CA", () => loadCredentials(OTHER, "QNetd Cert")],
  ['is for "demo", not "Qnetd Server"', () => loadCredentials(NODE, "Cluster Cert")],
])("a certificate is refused, and that is said once: %s", async (cause, credentials) => {
  const server = await mockArbitrator(await credentials());
  const logged = startNode(server.port);
  await until(() => expect(server.sockets.length).toBeGreaterThan(3));
  expect(logged("error ")).toEqual([expect.stringContaining(cause)]);
  expect(server.heard).not.toContain("init");
});

test("a new CA is the cause everywhere, and the arbitrator sees the handshake end", async () => {
  const credentials = await loadCredentials(OTHER, "QNetd Cert");
  const server = await mockArbitrator(credentials);
  const logged = startNode(server.port, "127.0.0.1", { "quorum.device.timeout": "1250" });
  await until(() => expect(logged("does not have the vote")).toHaveLength(1));
  await until(async () =>
    expect((await logged.device())?.reason).toContain("not from this node's CA"),
  );
  const { link } = (await logged.device())!;
  const printOf = async (store: string) =>
    requireIdentity(store, (await readStore(store))!, CA_NICKNAME).certificate.fingerprint256;
  expect(link.fault).toMatchObject({
    code: "linkForeignCa",
    remedy: expect.stringContaining("certutil"),
    evidence: [
      `tried 127.0.0.1:${server.port}`,
      expect.stringMatching(`^its CA .*${await printOf(OTHER)}`),
      expect.stringMatching(`^this node's CA .*${await printOf(OURS)}`),
    ],
  });
  expect(link.downSince).toEqual(expect.any(String));
  expect(logged("reach")).toEqual([]);
  expect(server.heard.slice(0, 3)).toEqual(["preinit", "startTls", "secure"]);
});

test.each(["TLSv1.2", "TLSv1.3"])(
  "a new CA is the cause when a %s handshake comes in pieces",
  async (maxVersion) => {
    const credentials = { ...(await loadCredentials(OTHER, "QNetd Cert")), maxVersion };
    const logged = startNode(await piecemeal((await mockArbitrator(credentials)).port));
    await until(() => expect(logged("error ")).toHaveLength(1));
    expect((await logged.device())!.link.fault).toMatchObject({
      code: "linkForeignCa",
      evidence: expect.arrayContaining([expect.stringMatching(/^its CA is /)]),
    });
  },
);

test("a refusal of this node's certificate is explained from the certificate", async () => {
  const own = factsOf(new X509Certificate((await loadCredentials(NODE, "Cluster Cert")).cert));
  const usual = { clusterName: CLUSTER_NAME, isStock: false, shown: [], trusted: [], own };
  const codeOf = (changes: Partial<Handshake>) =>
    certificateRefused({ ...usual, wallMs: Date.now(), wallTime: "now", ...changes }, "it hung up")
      .code;
  expect(codeOf({ clusterName: CLUSTER_NAME.toUpperCase() })).toBe("linkCertificateRefused");
  expect(codeOf({ clusterName: "shop" })).toBe("linkRenamed");
  expect(codeOf({ own: undefined })).toBe("linkNoCertificate");
  expect(codeOf({ wallMs: 0 })).toBe("linkCertificateDates");
  expect(codeOf({ wallMs: Date.parse(own.validTo) + 1 })).toBe("linkCertificateDates");
});

test("a name is looked up, and the log gives the address that answered", async () => {
  const { port } = await mockArbitrator();
  const logged = startNode(port, "localhost");
  await until(() => expect(logged(`localhost:${port} (via 127.0.0.1:${port}).`)).toHaveLength(1));
});

test("falling back to plaintext earns a warning", async () => {
  const logged = startNode((await mockArbitrator()).port);
  await until(() => expect(logged("is plaintext")).toEqual([expect.stringMatching(/^warn/)]));
});

test.each([
  ["another protocol", Buffer.from("HTTP/1.1 400 Bad Request\r\n\r\n")],
  ["a 4 GiB frame", Buffer.concat([Buffer.from("0001ffffffff", "hex"), Buffer.alloc(1 << 20)])],
  ["a broken option", Buffer.from("0001000000040000ffff", "hex")],
])("%s ends each attempt, and is logged once", async (_, bytes) => {
  const server = await listen((socket) => socket.resume().write(bytes));
  const logged = startNode(server.port);
  await until(() => expect(server.sockets.length).toBeGreaterThan(3));
  expect(logged("error ")).toEqual([expect.stringContaining("what answers is not a qnetd")]);
  await until(() => expect(server.sockets[0]?.destroyed).toBe(true));
});

test("a flood of votes ends the connection, with a few lines of log for each", async () => {
  const server = await mockArbitrator(undefined, (socket, { ringId }) => {
    const votes = Array.from({ length: 20_000 }, (_, seq) =>
      encode({ type: "voteInfo", seq, ringId, vote: seq % 2 ? "ack" : "nack" }),
    );
    socket.write(Buffer.concat(votes));
  });
  const logged = startNode(server.port);
  await until(() => expect(logged("messages in a second").length).toBeGreaterThan(2));
  expect(logged("").length).toBeLessThan(10 * server.sockets.length);
});

test("output to a server that does not read is bounded", async () => {
  const { port } = await listen((socket) => socket.pause());
  const inputs: ConnectionInput[] = [];
  const connection = new Connection("127.0.0.1", port, QDEVICE_DEFAULTS, (input) =>
    inputs.push(input),
  );
  onTestFinished(() => connection.close());
  await until(() => expect(inputs).toEqual([{ kind: "connected" }]));
  // 60 MB, which is more than the kernel takes.
  const clusterName = "x".repeat(30_000);
  for (let sent = 0; sent < 2000; sent++) connection.send({ type: "preinit", clusterName });
  const cause = expect.stringContaining("net_max_send_buffers");
  await until(() => expect(inputs[1]).toMatchObject({ kind: "closed", cause }));
});
