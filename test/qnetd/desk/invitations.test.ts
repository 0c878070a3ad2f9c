import { createPublicKey, generateKeyPairSync, randomBytes, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { TLSSocket } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { inviteNode } from "../../../src/join/arbitrator/membership.js";
import { formatToken } from "../../../src/join/arbitrator/token.js";
import { generateKey } from "../../../src/pki/certificates.js";
import { publicKeyDer } from "../../../src/pki/contents.js";
import { loadCredentials } from "../../../src/pki/load.js";
import { encode } from "../../../src/protocol/codec.js";
import { ERRORS } from "../../../src/protocol/messages.js";
import { GUESSES } from "../../../src/qnetd/desk/errands.js";
import { init, preinit, startQnetd } from "../../support/wire-client.js";
import { deskOf, desks, runProgram } from "./support.js";

const { open, newPath } = desks();
const claim = ({ id, secret }, errand = "check" as const) => ({
  errand,
  invitationId: id,
  secret,
  nodeId: 1,
});

test("a token certifies each node once, lets a retry through, and ends with the join", async () => {
  const desk = await open(["-s", "req"]);
  const token = await desk.invite("lab");
  const first = desk.node(token);
  expect(await first.enrolment.examine()).toMatchObject({ certificate: "none" });
  expect(await first.enrolment.certify()).toMatchObject({ certificate: "staged" });

  // As if the answer had been lost: the key is on disk, and the certificate is not.
  const { key } = JSON.parse(
    readFileSync(`${first.settings.nssDbDir}.joining/node-1.json`, "utf8"),
  );
  const publicKey = publicKeyDer(createPublicKey(key));
  expect(
    (await deskOf(token).ask({ ...claim(token, "certify"), publicKey })).certificate,
  ).toBeDefined();
  await expect(desk.node(token).enrolment.examine()).rejects.toThrow(/used for node 1 already/);

  const second = await desk.enrol(token, 2);
  expect((await desk.vote("lab", second.credentials, 2)).isIn).toBe(true);
  expect(await second.enrolment.examine()).toMatchObject({
    certificate: "inStore",
    connected: [2],
  });
  await second.enrolment.finish();
  await expect(desk.node(token, 3).enrolment.certify()).rejects.toThrow(
    "This token has been used.",
  );

  const traces =
    desk.qnetd.log() + readFileSync(desk.registerFile, "utf8") + (await desk.qnetd.ask("events"));
  expect(traces).toContain(token.id);
  for (const form of ["hex", "base64", "base64url"] as const)
    expect(traces).not.toContain(token.secret.toString(form));
  expect(traces).not.toContain(formatToken(token).slice(-30));
});

test("a token gives its own cluster's name, whatever the request says", async () => {
  const desk = await open();
  const [token, other] = [await desk.invite("lab"), await desk.invite("shop")];
  const publicKey = publicKeyDer(createPublicKey(await generateKey()));
  const request = { ...claim(token, "certify"), publicKey };
  const { certificate } = await deskOf(token).ask({ ...request, clusterName: "Qnetd Server" });
  expect(new X509Certificate(certificate!)).toMatchObject({ subject: "CN=lab", ca: false });
  for (const clusterName of ["shop", "old", "Qnetd Server"]) {
    await expect(deskOf({ ...token, clusterName }).ask(request)).rejects.toThrow(
      "no such invitation",
    );
  }
  await expect(deskOf(other).ask({ ...request, invitationId: other.id })).rejects.toThrow(
    "no such invitation",
  );

  const unfit = [
    generateKeyPairSync("rsa", { modulusLength: 1024 }),
    generateKeyPairSync("ed25519"),
  ];
  for (const key of [
    ...unfit.map((pair) => publicKeyDer(pair.publicKey)),
    Buffer.from("junk"),
    undefined,
  ]) {
    await expect(deskOf(token).ask({ ...request, nodeId: 2, publicKey: key })).rejects.toThrow(
      "must be RSA",
    );
  }
});

test("a name that is in use needs --existing, in any case of letters", async () => {
  const desk = await open();
  await desk.vote("live", undefined);
  await desk.invite("asked");
  await desk.enrol(await desk.invite("joined"));
  const uses = {
    LIVE: "is connected",
    Old: "the store has",
    Asked: "open invitation",
    JOINED: "has joined",
  };
  for (const [name, use] of Object.entries(uses)) {
    expect(await desk.castvote("invite", name)).toMatchObject({
      status: 1,
      text: expect.stringContaining(use),
    });
    expect((await desk.castvote("invite", name, "--existing")).stdout).toMatch(
      /^ +castvote join cv1_[\w-]+\n\nIt expires at /m,
    );
  }
  for (const words of [
    ["qnetd server"],
    ["QNet CA"],
    ["a/b"],
    ["a\nb"],
    [""],
    ["x", "--address", "a b"],
    ["x", "--address", "0.0.0.0"],
    ["x", "--expires", "31d"],
  ]) {
    expect((await desk.castvote("invite", ...words, "--existing")).status, words.join()).toBe(1);
  }
  const awkward = `it's "ü" $(id) cluster`;
  const token = await desk.invite(awkward, "--address", "127.0.0.1", "--address", "[::1]:99");
  expect(token.addresses).toEqual([
    { host: "127.0.0.1", port: desk.qnetd.port },
    { host: "::1", port: 99 },
  ]);
  expect((await desk.vote(awkward, (await desk.enrol(token)).credentials)).isIn).toBe(true);
  const { clusters } = JSON.parse((await desk.castvote("clusters", "--json")).stdout);
  expect(clusters.map(({ name }) => name.toLowerCase()).sort()).toEqual([
    "asked",
    awkward,
    "joined",
    "live",
    "old",
  ]);
});

test("an invitation expires, can be withdrawn, and outlasts a restart", async () => {
  const desk = await open();
  const [brief, unwanted, kept] = [
    await desk.invite("a", "--expires", "1s"),
    await desk.invite("b"),
    await desk.invite("c"),
  ];
  expect((await desk.castvote("clusters")).stdout).toContain(
    `Invitation ${unwanted.id} is open until`,
  );
  expect((await desk.castvote("withdraw", unwanted.id)).status).toBe(0);
  expect((await desk.castvote("withdraw", unwanted.id)).text).toContain("No open invitation");
  await desk.restart();
  const check = (token) =>
    deskOf({ ...token, addresses: [{ host: "127.0.0.1", port: desk.qnetd.port }] })
      .ask(claim(token))
      .then(() => "open", String);
  await expect.poll(() => check(brief), { timeout: 10_000 }).toContain("has expired");
  expect(await check(unwanted)).toContain("was withdrawn");
  expect(await check(kept)).toBe("open");
  expect((await desk.castvote("invite", "b")).status).toBe(0);
});

test("a node's invitation is for one further node of its own cluster", async () => {
  const desk = await open();
  const token = await desk.invite("lab");
  const member = await desk.enrol(token);
  const further = await inviteNode(token, member.settings, 60_000);
  await desk.node(further, 1, member.settings.nssDbDir).enrolment.finish();
  expect((await desk.enrol(further, 3)).certificate.subject).toBe("CN=lab");
  await expect(desk.enrol(further, 4)).rejects.toThrow("has been used, by node 3");
  await expect(
    inviteNode({ ...token, clusterName: "old" }, member.settings, 60_000),
  ).rejects.toThrow("no valid certificate");
  for (const errand of ["invite", "standing", "renew"] as const) {
    await expect(deskOf(token).ask(claim(token, errand))).rejects.toThrow("no valid certificate");
  }
});

test("guesses are limited, and then even the right token must wait", async () => {
  const desk = await open();
  const token = await desk.invite("lab");
  const guess = () =>
    deskOf(token)
      .ask(claim({ ...token, secret: randomBytes(16) }))
      .catch(String);
  const startedMs = performance.now();
  const answers = await Promise.all(Array.from({ length: 4 * GUESSES.burst }, guess));
  const allowed = GUESSES.burst + Math.ceil((performance.now() - startedMs) / GUESSES.intervalMs);
  const judged = answers.filter((text) => `${text}`.includes("no such invitation")).length;
  expect(judged).toBeGreaterThanOrEqual(GUESSES.burst);
  expect(judged).toBeLessThanOrEqual(allowed);
  await guess();
  await expect(deskOf(token).ask(claim(token))).rejects.toThrow(
    /Too many wrong tokens .* Try again in/,
  );
  expect((await desk.vote("old", desk.oldCredentials)).isIn).toBe(true);
});

test("a connection at the desk cannot vote, even with the cluster's certificate", async () => {
  const desk = await open();
  for (const credentials of [undefined, { ca: desk.oldCredentials.ca }, desk.oldCredentials]) {
    for (const message of [init(), preinit("old"), { type: "echoRequest" } as const]) {
      const client = await desk.qnetd.connect();
      client.send({ ...preinit("old"), forDesk: true });
      expect(await client.next()).toMatchObject({ type: "preinitReply", forDesk: true });
      if (credentials) await client.startTls(credentials);
      expect(await client.exchange(message)).toEqual([]);
    }
  }
  const token = await desk.invite("lab");
  const plain = await desk.qnetd.connect();
  expect(
    await plain.exchange({ ...preinit("lab"), forDesk: true }, { type: "errand", ...claim(token) }),
  ).toMatchObject([{ type: "preinitReply" }]);
  const { client } = await desk.vote("old", desk.oldCredentials);
  expect(await client.exchange({ type: "errand", errand: "invite" })).toMatchObject([
    { error: ERRORS.unexpectedMessage },
  ]);
  expect(await desk.qnetd.ask("status")).toMatch(/Connected clients:\s+1\n/);
});

test("the secret goes to nobody who has only the CA's public certificate, or a cluster's", async () => {
  const desk = await open();
  const token = await desk.invite("lab");
  const stranger = newPath();
  await runProgram("qnetd-certutil", ["-i", "--store", stranger]);
  const strangers = await loadCredentials(stranger, "QNetd Cert");
  const realCa = new X509Certificate(readFileSync(join(desk.serverDir, "ca.pem"))).raw;
  const poses = [
    {
      authority: new X509Certificate(strangers.ca).raw,
      credentials: strangers,
      says: "its CA is not the expected one",
    },
    { authority: realCa, credentials: strangers, says: "not from this node's CA" },
    { authority: realCa, credentials: desk.oldCredentials, says: "so it is not the arbitrator" },
  ];
  for (const { authority, credentials, says } of poses) {
    const heard: Buffer[] = [];
    const server = createServer(async (socket) => {
      socket.on("error", () => undefined);
      heard.push(...(await once(socket, "data")));
      socket.write(encode({ type: "preinitReply", tls: "required", forDesk: true, authority }));
      socket.once("data", (chunk) => {
        heard.push(chunk);
        socket.pause().unshift(chunk.subarray(encode({ type: "startTls", seq: 2 }).length));
        const secured = new TLSSocket(socket, { isServer: true, ...credentials });
        secured.on("error", () => undefined).on("data", (plain) => heard.push(plain));
      });
    });
    onTestFinished(() => void server.close());
    await once(server.listen(0, "127.0.0.1"), "listening");
    const addresses = [{ host: "127.0.0.1", port: (server.address() as { port: number }).port }];
    await expect(deskOf({ ...token, addresses }).ask(claim(token))).rejects.toThrow(says);
    expect(Buffer.concat(heard).includes("lab")).toBe(true);
    expect(Buffer.concat(heard).includes(token.secret)).toBe(false);
  }
});

test("without TLS there is no invitation, and the reason is given", async () => {
  const qnetd = await startQnetd("castvote");
  onTestFinished(() => qnetd.stop());
  const { status, text } = await runProgram("castvote", ["invite", "lab", "-p", qnetd.socketFile]);
  expect({ status, text }).toEqual({ status: 1, text: expect.stringContaining("without -s off") });
});
