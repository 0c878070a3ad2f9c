// When a node resumes a TLS session, and when it must not.

import { once } from "node:events";
import { createServer } from "node:net";
import { createSecureContext, TLSSocket } from "node:tls";
import { beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { generateKey } from "../../../src/pki/certificates.js";
import { privateKeyPem } from "../../../src/pki/contents.js";
import { tolerateDates } from "../../../src/pki/peer-check.js";
import { encode } from "../../../src/protocol/codec.js";
import { QDEVICE_DEFAULTS } from "../../../src/qdevice/settings.js";
import { Connection } from "../../../src/qdevice/shell/connection.js";
import { TicketKeeper } from "../../../src/qdevice/shell/ticket-keeper.js";
import { TICKET_VISIT_GAP_MS } from "../../../src/qdevice/shell/ticket-visit.js";
import { serverContext, withTickets } from "../../../src/qnetd/shell/tls.js";
import { dated, datedAuthority, EXPIRED } from "../../pki/dated.js";
import { scratchPaths } from "../../pki/support.js";
import { startMemoryDaemon } from "../../support/memory-daemon.js";
import { makeStores, preinit, startQnetd } from "../../support/wire-client.js";

const newPath = scratchPaths();
const NAME = "Qnetd Server";
let caKey, key, ca;

beforeAll(async () => {
  [caKey, key] = await Promise.all([generateKey(), generateKey()]);
  ca = datedAuthority(caKey);
});

const credentialsOf = (own, authorities = [ca]) => ({
  cert: own.certificate.toString(),
  key: privateKeyPem(own.key),
  ca: authorities.map(({ certificate }) => certificate).join(""),
});

function nodeContext(own = dated(ca, "lab", key), authorities = [ca]) {
  const context = createSecureContext(credentialsOf(own, authorities));
  const certificates = authorities.map(({ certificate }) => certificate);
  return tolerateDates(context, certificates, "server", () => undefined);
}

/** A stand-in that greets, shakes hands and answers one message. A test may change its fields. */
async function arbitrator(own = dated(ca, NAME, key)) {
  const plain = serverContext(credentialsOf(own));
  const tickets = new TicketKeeper();
  const mock = { plain, context: withTickets(plain, true), instanceId: 1n, takesResumed: true };
  let resumed;
  const server = createServer((raw) =>
    raw.once("data", () => {
      const { context: secureContext, instanceId } = mock;
      raw.write(encode({ type: "preinitReply", tls: "required", instanceId }));
      const socket = new TLSSocket(raw, { isServer: true, secureContext, requestCert: true });
      socket.on("error", () => undefined).on("secure", () => (resumed = socket.isSessionReused()));
      socket.on("data", () =>
        resumed && !mock.takesResumed
          ? socket.destroy()
          : socket.write(encode({ type: "echoReply" })),
      );
    }),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());

  /** Gives "full", "resumed", or the fault's code. */
  const visit = (context) =>
    new Promise((resolve) => {
      const { port } = server.address();
      const connection = new Connection("127.0.0.1", port, QDEVICE_DEFAULTS, (input) => {
        if (input.kind === "connected") return connection.send(preinit("lab"));
        if (input.kind === "secured") return connection.send({ type: "echoRequest" });
        if (input.frame?.type === "preinitReply") return connection.startTls(context, tickets);
        void connection
          .close()
          .then(() => resolve(input.fault?.code ?? (resumed ? "resumed" : "full")));
      });
    });
  return Object.assign(mock, { visit, tickets });
}

test("it resumes until its store changes, also with an arbitrator outside its dates", async () => {
  const { visit } = await arbitrator(dated(ca, NAME, key, { dates: EXPIRED }));
  const [context, renewed] = [nodeContext(), nodeContext()];
  expect([await visit(context), await visit(context), await visit(context)]).toEqual([
    "full",
    "resumed",
    "resumed",
  ]);
  expect([await visit(renewed), await visit(renewed)]).toEqual(["full", "resumed"]);
  const stranger = datedAuthority(key);
  expect(await visit(nodeContext(dated(stranger, "lab", key), [stranger]))).toMatch(/^link/);
});

test.each([
  ["another name", () => dated(ca, "lab", key)],
  ["another CA", () => dated(datedAuthority(key), NAME, key)],
])(
  "it keeps no ticket of an arbitrator with %s, and is not misled by one in hand",
  async (_, own) => {
    const mock = await arbitrator();
    const context = nodeContext();
    expect(await mock.visit(context)).toBe("full");
    mock.context = withTickets(serverContext(credentialsOf(own())), true);
    const fault = await mock.visit(context);
    expect(fault).toMatch(/^link/);
    expect(mock.tickets.ticketFor(context)).toBeUndefined();
    expect(await mock.visit(context)).toBe(fault);
  },
);

test("a ticket that is unknown costs nothing, and one that is refused is not tried again", async () => {
  const mock = await arbitrator();
  const context = nodeContext();
  await mock.visit(context);
  mock.context = withTickets(serverContext(credentialsOf(dated(ca, NAME, key))), true);
  expect(await mock.visit(context)).toBe("full");
  mock.takesResumed = false;
  expect(await mock.visit(context)).toMatch(/^link/);
  expect(await mock.visit(context)).toBe("full");
});

test("it keeps no ticket from stock, from the first release, or below an intermediate CA", async () => {
  const extensions = [{ name: "basicConstraints", cA: true }];
  const middle = dated(ca, "Middle", key, { extensions });
  for (const [change, context] of [
    [() => ({ instanceId: undefined }), nodeContext()],
    [({ plain }) => ({ context: plain }), nodeContext()],
    [() => ({}), nodeContext(dated(middle, "lab", key), [middle, ca])],
  ]) {
    const mock = await arbitrator();
    Object.assign(mock, change(mock));
    expect(await mock.visit(context)).toBe("full");
    expect(mock.tickets.ticketFor(context)).toBeUndefined();
  }
});

test("the daemon fetches a ticket daily, unnoticed, and returns with it after a restart", async () => {
  const folder = newPath();
  const { serverDir } = await makeStores(folder, "demo", "pem");
  let qnetd = await startQnetd("castvote", { serverDir });
  const { port } = qnetd;
  const collect = vi.spyOn(TicketKeeper.prototype, "collect");
  const sockets = () => collect.mock.calls.map(([socket]) => socket);
  const reused = [];
  const wasReused = TLSSocket.prototype.isSessionReused;
  vi.spyOn(TLSSocket.prototype, "isSessionReused").mockImplementation(function () {
    if (wasReused.call(this)) reused.push(this);
    return wasReused.call(this);
  });
  const intervals = vi.spyOn(globalThis, "setInterval");
  const daemon = startMemoryDaemon({ port, settings: { nssDbDir: `${folder}/node` } });
  onTestFinished(async () => {
    vi.restoreAllMocks();
    await Promise.all([daemon.stop(), qnetd.stop()]);
  });
  const joins = () => qnetd.log().match(/node 1 connected/g)?.length;
  const until = (isSo) => expect.poll(isSo, { timeout: 20_000 }).toBe(true);
  await until(() => joins() === 1 && sockets()[0]?.bytesRead > 0);

  intervals.mock.calls.find(([, gapMs]) => gapMs === TICKET_VISIT_GAP_MS)[0]();
  await until(() => sockets()[1]?.destroyed === true);
  expect(sockets()[0].destroyed).toBe(false);
  expect(await qnetd.ask("status")).toMatch(/Connected clients:\s+1\n/);
  expect(qnetd.log()).not.toContain("Refused");

  await qnetd.stop();
  qnetd = await startQnetd("castvote", { serverDir, args: ["-p", `${port}`] });
  await until(() => joins() === 1);
  expect(sockets().map((socket) => reused.includes(socket))).toEqual([false, false, true]);
});
