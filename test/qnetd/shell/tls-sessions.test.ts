// A ticket must let in nobody whom a full handshake would keep out.

import { once } from "node:events";
import { connect as connectTcp, createServer } from "node:net";
import { connect, TLSSocket } from "node:tls";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { integerOf, at, parseAsn1 } from "../../../src/pki/asn1.js";
import { generateKey } from "../../../src/pki/certificates.js";
import { keyIdOf, privateKeyPem, publicKeyDer } from "../../../src/pki/contents.js";
import { tolerateDates } from "../../../src/pki/peer-check.js";
import { ERRORS } from "../../../src/protocol/messages.js";
import { certifiedName, serverContext, withTickets } from "../../../src/qnetd/shell/tls.js";
import { dated, datedAuthority, EXPIRED, IN_23_HOURS, IN_25_HOURS } from "../../pki/dated.js";
import { init, preinit } from "../../support/wire-client.js";
import { desks } from "../desk/support.js";

const { open } = desks();
const CASTVOTE = { instanceId: 1n };
const HOUR_MS = 3_600_000;
let caKey, key, otherKey, ca;

beforeAll(async () => {
  [caKey, key, otherKey] = await Promise.all([1, 2, 3].map(generateKey));
  ca = datedAuthority(caKey);
});

const pemOf = (...chain) => ({
  cert: chain.map(({ certificate }) => certificate).join(""),
  key: privateKeyPem(chain[0].key),
});

describe("the arbitrator", () => {
  let lastNodeId = 0;

  async function visit(desk, name, options, hello: object = CASTVOTE) {
    const client = await desk.qnetd.connect();
    client.send({ ...preinit(name), ...hello });
    await client.next();
    await client.startTls(options);
    const seen = { client, resumed: client.stream.isSessionReused(), session: undefined };
    client.stream.on("session", (session) => (seen.session = session));
    const replies = await client.exchange(init({ nodeId: ++lastNodeId }));
    // Under TLS 1.2 the ticket is part of the handshake.
    seen.session ??= client.closed ? undefined : client.stream.getSession();
    return { ...seen, replies, isIn: replies[0]?.type === "initReply" };
  }

  test("resumes after a restart and on a copy of its store, but only for the ticket's cluster", async () => {
    const desk = await open();
    const copy = await open([], desk.serverDir);
    const firsts = [];
    for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
      const { session, ...first } = await visit(desk, "old", {
        ...desk.oldCredentials,
        maxVersion,
      });
      expect(first).toMatchObject({ isIn: true, resumed: false });
      firsts.push({ session, maxVersion, ca: desk.oldCredentials.ca });
    }
    await desk.restart();
    for (const ticket of firsts) {
      for (const member of [desk, copy])
        expect(await visit(member, "old", ticket)).toMatchObject({ isIn: true, resumed: true });
      expect(await visit(desk, "other", ticket)).toMatchObject({ isIn: false, resumed: true });
    }
    await expect.poll(desk.qnetd.log).toContain('its certificate is for cluster "old"');
    expect(await desk.qnetd.ask("list verbose")).toContain("client certificate verified");
  });

  test("refuses a revoked cluster's ticket, also once the name is invited back", async () => {
    const desk = await open();
    const before = await desk.enrol(await desk.invite("lab"));
    const { session } = await visit(desk, "lab", before.credentials);
    const resumed = await visit(desk, "lab", { ...before.credentials, session });
    expect(resumed).toMatchObject({ isIn: true, resumed: true });
    await desk.castvote("revoke", "lab", "--yes");
    expect(await resumed.client.next()).toMatchObject({ error: ERRORS.revoked });
    const after = await desk.enrol(await desk.invite("lab", "--existing"));
    expect(await visit(desk, "lab", { ...before.credentials, session })).toMatchObject({
      resumed: true,
      replies: [{ error: ERRORS.revoked }],
    });
    const fresh = await visit(desk, "lab", after.credentials);
    const again = await visit(desk, "lab", { ...after.credentials, session: fresh.session });
    expect(again).toMatchObject({ isIn: true, resumed: true });
  });

  test("takes no ticket from a time of -c off, from the desk, or from a stock node", async () => {
    const [lax, strict] = [await open(["-c", "off"]), await open()];
    const { oldCredentials: credentials } = strict;
    const bare = { ca: credentials.ca };
    const { session } = await visit(lax, "old", bare);
    expect(await visit(lax, "old", { ...bare, session })).toMatchObject({ resumed: true });
    const refused = { isIn: false, resumed: false };
    expect(await visit(strict, "old", { ...bare, session })).toMatchObject(refused);
    const full = { isIn: true, resumed: false };
    expect(await visit(strict, "old", { ...credentials, session })).toMatchObject(full);

    const ticket = (await visit(strict, "old", credentials)).session;
    for (const hello of [{ ...CASTVOTE, forDesk: true }, {}]) {
      const other = await visit(strict, "old", { ...credentials, session: ticket }, hello);
      expect(other).toMatchObject({ resumed: false, session: expect.any(Buffer) });
      const reused = await visit(strict, "old", { ...bare, session: other.session });
      expect(reused).toMatchObject(refused);
    }
  });

  test("reads a long conversation, refuses a second handshake, and drops a broken stream", async () => {
    const desk = await open();
    const { client } = await visit(desk, "old", { ...desk.oldCredentials, maxVersion: "TLSv1.2" });
    // Beyond the burst, so that input waits while other connections are read.
    const echoes = Array.from({ length: 2300 }, (_, seq) => ({ type: "echoRequest", seq }));
    const replies = client.exchange(...echoes);
    const other = await visit(desk, "old", desk.oldCredentials);
    expect((await replies).map(({ seq }) => seq)).toEqual(echoes.map(({ seq }) => seq));
    const outcome = await new Promise((resolve) =>
      client.stream.once("error", resolve).renegotiate({}, resolve),
    );
    expect(outcome?.message).toContain("no renegotiation");

    // With no TLS socket left at this end to act on the alert.
    other.client.raw.removeAllListeners("data").resume().write("no TLS record");
    await once(other.client.raw, "end", { signal: AbortSignal.timeout(10_000) });
  });
});

describe("the certificate in a ticket", () => {
  function contextOf(authorities = [ca], own = dated(ca, "Qnetd Server", key)) {
    const certificates = authorities.map(({ certificate }) => certificate);
    const context = serverContext({ ...pemOf(own), ca: certificates.join("") });
    return tolerateDates(context, certificates, "client", () => undefined);
  }

  /** The verdict by a clock that is `laterHours` ahead. OpenSSL's own stays as it is. */
  async function judge(context, options, laterHours = 0) {
    const server = createServer().listen(0, "127.0.0.1");
    await once(server, "listening");
    const socket = connectTcp(server.address().port, "127.0.0.1");
    const client = connect({ ...options, socket, rejectUnauthorized: false });
    const ticket = once(client, "session");
    const [raw] = await once(server, "connection");
    const secureContext = withTickets(context, true);
    const secured = new TLSSocket(raw, { isServer: true, secureContext, requestCert: true });
    onTestFinished(() => void [client.destroy(), secured.destroy(), server.close()]);
    await once(secured, "secure");
    const [session] = secured.isSessionReused() ? [] : await ticket;
    vi.setSystemTime(Date.now() + laterHours * HOUR_MS);
    const verdict = certifiedName(secured, context);
    vi.useRealTimers();
    return { session, verdict, resumed: secured.isSessionReused() };
  }

  async function resumedVerdict(context, options, laterHours = 0) {
    const { session } = await judge(context, options);
    const { resumed, verdict } = await judge(context, { session }, laterHours);
    expect(resumed).toBe(true);
    return verdict;
  }

  test.each(["lab", "a,b+c \\ d"])(
    "for %s gives the same name and key as in full",
    async (name) => {
      const leaf = dated(ca, name, otherKey);
      const keyId = keyIdOf(publicKeyDer(leaf.certificate.publicKey));
      expect(await resumedVerdict(contextOf(), pemOf(leaf))).toEqual({ commonName: name, keyId });
    },
  );

  test("is refused once it or its CA has expired, unless the CA was renewed", async () => {
    const ending = { dates: [-1, 1] };
    const expired = { detail: "certificateDates", why: expect.stringContaining("expired on") };
    const leaf = pemOf(dated(ca, "lab", otherKey, ending));
    expect(await resumedVerdict(contextOf(), leaf, 2)).toMatchObject(expired);
    const [old, lasting] = [datedAuthority(caKey, ending), pemOf(dated(ca, "lab", otherKey))];
    expect(await resumedVerdict(contextOf([old]), lasting, 2)).toMatchObject(expired);
    expect(await resumedVerdict(contextOf([old, ca]), lasting, 2)).toMatchObject({
      commonName: "lab",
    });
  });

  test("is refused below an intermediate CA that the store lacks, whose dates are unknown", async () => {
    const extensions = [{ name: "basicConstraints", cA: true }];
    const root = datedAuthority(caKey, { extensions });
    const middle = dated(root, "Middle", key, { extensions, dates: [-1, 1] });
    const chain = pemOf(dated(middle, "lab", otherKey), middle);
    expect((await judge(contextOf([root]), chain)).verdict).toMatchObject({ commonName: "lab" });
    expect(await resumedVerdict(contextOf([root]), chain, 2)).toHaveProperty("why");
  });

  test.each([
    [
      "starts within a day",
      () => pemOf(dated(ca, "lab", otherKey, { dates: IN_23_HOURS })),
      undefined,
    ],
    [
      "starts later",
      () => pemOf(dated(ca, "lab", otherKey, { dates: IN_25_HOURS })),
      "certificateDates",
    ],
    [
      "had expired",
      () => pemOf(dated(ca, "lab", otherKey, { dates: EXPIRED })),
      "certificateDates",
    ],
    [
      "is another CA's",
      () => pemOf(dated(datedAuthority(key), "lab", otherKey)),
      "foreignCertificate",
    ],
    [
      "is another CA's, and early",
      () => pemOf(dated(datedAuthority(key), "lab", otherKey, { dates: IN_23_HOURS })),
      "foreignCertificate",
    ],
    ["is missing", () => ({}), "noCertificate"],
  ])("gets the verdict of a full handshake if it %s", async (_, options, detail) => {
    expect((await resumedVerdict(contextOf(), options())).detail).toBe(detail);
  });

  test("lasts for a week, and only under the same key, certificate and CAs", async () => {
    const [own, leaf] = [dated(ca, "Qnetd Server", key), pemOf(dated(ca, "lab", otherKey))];
    const { session } = await judge(contextOf([ca], own), leaf);
    // Node may put a header of its own before OpenSSL's record, whose field 9 is the ticket's life.
    const record = parseAsn1(session.subarray(session.indexOf(Buffer.of(0x30, 0x82))));
    expect(
      integerOf(
        at(
          record.children.find(({ tag }) => tag === 0xa9),
          0,
        ),
      ),
    ).toBe(7 * 86_400);
    const resumes = async (context) => {
      const { verdict, resumed } = await judge(context, { ...leaf, session });
      expect(verdict.commonName).toBe("lab");
      return resumed;
    };
    expect(await resumes(contextOf([ca], own))).toBe(true);
    expect(await resumes(contextOf([ca], dated(ca, "Qnetd Server", otherKey)))).toBe(false);
    expect(await resumes(contextOf([ca], dated(ca, "Qnetd Server", key)))).toBe(false);
    expect(await resumes(contextOf([ca, datedAuthority(otherKey)], own))).toBe(false);
  });
});
