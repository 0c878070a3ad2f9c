// Bearing with dates must hide no other fault, though OpenSSL reports only the dates.

import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { connect as connectTcp, createServer as createTcpServer } from "node:net";
import { connect, createSecureContext, createServer, TLSSocket } from "node:tls";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { generateKey } from "../../src/pki/certificates.js";
import { privateKeyPem } from "../../src/pki/contents.js";
import { faultOfPeer, tolerateDates } from "../../src/pki/peer-check.js";
import { QDEVICE_DEFAULTS } from "../../src/qdevice/settings.js";
import { Connection } from "../../src/qdevice/shell/connection.js";
import { certifiedName, serverContext } from "../../src/qnetd/shell/tls.js";
import { dated, datedAuthority, EXPIRED, IN_23_HOURS, IN_25_HOURS, VALID } from "./dated.js";

const NAME = "Qnetd Server";
const LAX = { ciphers: "DEFAULT@SECLEVEL=0" };
const CA_FLAG = { name: "basicConstraints", cA: true };
let caKey, key, otherKey, ca;

beforeAll(async () => {
  [caKey, key, otherKey] = await Promise.all([1, 2, 3].map(generateKey));
  ca = datedAuthority(caKey);
});

const pemOf = (chain) => ({
  cert: chain.map(({ certificate }) => certificate).join(""),
  key: privateKeyPem(chain[0].key),
});

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

function contextFor(make, authorities, peer, warnings) {
  const certificates = authorities.map(({ certificate }) => certificate);
  const context = make({
    ...pemOf([dated(ca, NAME, key)]),
    ca: certificates.length > 0 ? certificates.join("") : [],
  });
  return tolerateDates(context, certificates, peer, (message) => warnings.push(message));
}

/** Each gives "accepted", or why the chain that a peer sends is refused. */
async function node(chain, authorities = [ca], warnings = []) {
  const port = await listening(
    createServer({ ...LAX, ...pemOf(chain) }, (socket) => socket.on("error", () => {}).resume()),
  );
  const context = contextFor(createSecureContext, authorities, "server", warnings);
  return new Promise((resolve) => {
    const connection = new Connection("127.0.0.1", port, QDEVICE_DEFAULTS, ({ kind, cause }) => {
      if (kind === "connected") return connection.startTls(context);
      resolve(cause ?? "accepted");
      void connection.close();
    });
  });
}

async function arbitrator(chain, authorities = [ca], warnings = []) {
  const secureContext = contextFor(serverContext, authorities, "client", warnings);
  const server = createTcpServer();
  const port = await listening(server);
  const socket = connectTcp(port, "127.0.0.1");
  connect({ ...LAX, ...pemOf(chain), socket, rejectUnauthorized: false }).on("error", () => {});
  const [raw] = await once(server, "connection");
  const options = { isServer: true, secureContext, requestCert: true, rejectUnauthorized: false };
  const secured = new TLSSocket(raw, options);
  await once(secured, "secure");
  const verdict = certifiedName(secured, secureContext);
  secured.destroy();
  return verdict.why ?? "accepted";
}

const leaf = (dates, changes = {}, issuer = ca) => dated(issuer, NAME, key, { dates, ...changes });
const below = (dates, issuer) => [leaf(dates, {}, issuer), issuer];
const withExtension = (extension) => (dates) => [leaf(dates, { extensions: [extension] })];

const FAULTY = {
  "another CA of the same name": (dates) => [leaf(dates, {}, datedAuthority(otherKey))],
  "another CA, sent along": (dates) => below(dates, datedAuthority(otherKey, { dates })),
  "a self-signed certificate": (dates) => [datedAuthority(otherKey, { dates })],
  "a cluster's certificate as the issuer": (dates) => below(dates, dated(ca, "beta", otherKey)),
  "a CA below one that allows none": (dates) =>
    below(dates, dated(ca, "sub", otherKey, { extensions: [CA_FLAG] })),
  "a foreign certificate before a good one": (dates) => [
    leaf(dates, {}, datedAuthority(otherKey)),
    leaf(VALID),
    ca,
  ],
  "a SHA-1 signature": (dates) => [leaf(dates, { digest: "sha1" })],
  "a short key": (dates) => [
    dated(ca, NAME, generateKeyPairSync("rsa", { modulusLength: 768 }).privateKey, { dates }),
  ],
  "another purpose": withExtension({ name: "extKeyUsage", codeSigning: true }),
  "another use of the key": withExtension({ name: "keyUsage", cRLSign: true }),
  "another Netscape type": withExtension({ name: "nsCertType", email: true }),
  "an unknown critical extension": withExtension({
    id: "1.2.3.4",
    critical: true,
    value: "\x05\0",
  }),
};

describe.each([
  { judge: node, borne: EXPIRED },
  { judge: arbitrator, borne: IN_23_HOURS },
])("the $judge.name", ({ judge, borne }) => {
  test("accepts a sound chain, and names the clock if it is outside its dates", async () => {
    const warnings = [];
    expect(await judge([leaf(VALID)], [ca], warnings)).toBe("accepted");
    expect(warnings).toEqual([]);
    expect(await judge([leaf(borne)], [ca], warnings)).toBe("accepted");
    expect(await judge([leaf(VALID)], [datedAuthority(caKey, { dates: borne })], warnings)).toBe(
      "accepted",
    );
    expect(warnings).toEqual([
      expect.stringMatching(/"Qnetd Server" .* this host's clock says/),
      expect.stringMatching(/"QNet CA" .* this host's clock says/),
    ]);
  });

  test("follows an intermediate CA, from the peer or the store", async () => {
    const root = datedAuthority(caKey, { extensions: [CA_FLAG] });
    const middle = dated(root, "sub", otherKey, { extensions: [CA_FLAG] });
    expect(await judge(below(borne, middle), [root])).toBe("accepted");
    expect(await judge([leaf(borne, {}, middle)], [root, middle])).toBe("accepted");
  });

  test.each(Object.entries(FAULTY))("refuses %s, whatever the dates", async (_, chainWith) => {
    for (const dates of [VALID, borne]) {
      const warnings = [];
      expect(await judge(chainWith(dates), [ca], warnings)).toMatch(
        /^its certificate is (not|ref)/,
      );
      expect(warnings).toEqual([]);
    }
  });

  test("with no CA, trusts nobody", async () => {
    for (const dates of [VALID, borne]) {
      expect(await judge(below(dates, ca), [])).toMatch(/^its certificate is not/);
    }
  });
});

test("a node refuses another name, whatever the dates", async () => {
  expect(await node([dated(ca, "beta", key, { dates: EXPIRED })])).toContain("not the arbitrator");
});

test("the arbitrator looks at every date in the chain, and names the clock", async () => {
  for (const dates of [EXPIRED, IN_25_HOURS]) {
    const authority = datedAuthority(caKey, { dates });
    expect(await arbitrator([leaf(dates)])).toMatch(/"Qnetd Server" .* clock says/);
    expect(await arbitrator([leaf(IN_23_HOURS)], [authority])).toMatch(/"QNet CA" .* clock says/);
    expect(await arbitrator([leaf(IN_23_HOURS)], [authority, ca])).toBe("accepted");
  }
});

test.each([
  ["its own CA", () => ca, undefined],
  ["another CA", () => datedAuthority(otherKey), "UNABLE_TO_VERIFY_LEAF_SIGNATURE"],
])("a resumed session with an expired certificate from %s is refused", async (_, issuer, first) => {
  const options = { ...pemOf([leaf(EXPIRED, {}, issuer())]), maxVersion: "TLSv1.2" };
  const port = await listening(createServer(options, (socket) => socket.on("error", () => {})));
  const warnings = [];
  const secureContext = contextFor(createSecureContext, [ca], "server", warnings);
  const visit = async (session) => {
    const host = "127.0.0.1";
    const socket = connect({ host, port, secureContext, session, rejectUnauthorized: false });
    await once(socket, "secureConnect");
    const code = faultOfPeer(socket, secureContext)?.code;
    const seen = { code, reused: socket.isSessionReused(), session: socket.getSession() };
    socket.destroy();
    return seen;
  };
  const { code, session } = await visit();
  expect(code).toBe(first);
  expect(await visit(session)).toMatchObject({ reused: true, code: "CERT_HAS_EXPIRED" });
  await visit();
  expect(warnings).toHaveLength(first ? 0 : 1);
});
