import { once } from "node:events";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { HTTP_ADDRESS } from "../../src/observe/http/address.js";
import { faultOfHost } from "../../src/observe/http/host.js";
import { HEALTHZ, TEXT_TYPE, type Route } from "../../src/observe/http/route.js";
import { HTTP_LIMITS, serveHttp, type HttpLimits } from "../../src/observe/http/server.js";
import { fakeLog, LOOPBACK_HTTP, PATIENTLY } from "./http-support.js";

async function serve(body: Route["body"], limits: Partial<HttpLimits> = {}) {
  const log = fakeLog();
  const routes = { "/healthz": HEALTHZ, "/big": { contentType: TEXT_TYPE, heavy: true, body } };
  const server = await serveHttp(LOOPBACK_HTTP, routes, log, { ...HTTP_LIMITS, ...limits });
  onTestFinished(() => server.close());
  const port = Number(new URL(server.url).port);
  const open = async (sent: string) => {
    const socket = connect(port, "127.0.0.1").on("error", () => undefined);
    onTestFinished(() => void socket.destroy());
    await once(socket, "connect");
    socket.write(sent);
    return socket;
  };
  return {
    log,
    port,
    open,
    get: (path: string, init?: RequestInit) => fetch(server.url + path, init),
  };
}

const GET_BIG = "GET /big HTTP/1.1\r\nHost: localhost\r\n\r\n";

function endless() {
  const seen = { started: 0, ended: 0 };
  function* body() {
    seen.started++;
    try {
      for (;;) yield "x".repeat(65_536);
    } finally {
      seen.ended++;
    }
  }
  return { seen, body };
}

test.each([
  ["127.0.0.1:9403", { host: "127.0.0.1", port: 9403 }],
  ["[::1]:0", { host: "::1", port: 0 }],
  ["localhost:65535", { host: "localhost", port: 65_535 }],
  ...["9403", ":9403", "::1:9403", "[x]:1", "a:65536", "a:", "http://a:1"].map((text) => [
    text,
    undefined,
  ]),
] as [string, unknown][])("reads the address %s", (text, address) => {
  expect(HTTP_ADDRESS.parse(text)).toEqual(address);
});

test("answers GET and HEAD on its routes, and nothing else", async () => {
  const body = vi.fn((query: URLSearchParams) => `${query.get("name")}`);
  const { get } = await serve(body);
  expect((await get("big", { method: "HEAD" })).status).toBe(200);
  expect((await get("big", { method: "POST" })).status).toBe(405);
  expect(body).not.toHaveBeenCalled();
  expect((await get("constructor")).status).toBe(404);
  expect((await get("healthz", { headers: { long: "x".repeat(20_000) } })).status).toBe(431);
  const response = await get("big?name=%C3%A9%3F");
  expect(await response.text()).toBe("é?");
  expect(response.headers.get("x-content-type-options")).toBe("nosniff");
  expect(response.headers.get("content-security-policy")).toContain("default-src 'none'");
});

test("a long body arrives whole, and other work runs between its pieces", async () => {
  const pieces = Array.from({ length: 2000 }, (_, index) => `${index}é`.repeat(200));
  let hasTurned = false;
  let turnedBeforeTheEnd = false;
  const { get } = await serve(function* () {
    setImmediate(() => (hasTurned = true));
    yield* pieces;
    turnedBeforeTheEnd = hasTurned;
  });
  expect((await (await get("big")).text()) === pieces.join("")).toBe(true);
  expect(turnedBeforeTheEnd).toBe(true);
});

test("readers that stall fill only their own route, until they leave", async () => {
  const { seen, body } = endless();
  const { get, open } = await serve(body, { heavyRepliesMax: 2 });
  const readers = [await open(GET_BIG + GET_BIG), await open(GET_BIG)];
  await vi.waitFor(() => expect(seen.started).toBe(2), PATIENTLY);
  expect((await get("big")).status).toBe(503);
  expect((await get("healthz")).status).toBe(200);
  for (const reader of readers) reader.destroy();
  await vi.waitFor(() => expect(seen).toEqual({ started: 2, ended: 2 }), PATIENTLY);
  expect((await get("big", { method: "HEAD" })).status).toBe(200);
});

test("requests queued behind another leave no place taken", async () => {
  const { seen, body } = endless();
  const { get, open } = await serve(body, { heavyRepliesMax: 2 });
  const reader = await open("GET /big HTTP/1.0\r\nConnection: keep-alive\r\n\r\n".repeat(3));
  await vi.waitFor(() => expect(seen.started).toBeGreaterThan(0), PATIENTLY);
  reader.destroy();
  await vi.waitFor(() => expect(seen).toEqual({ started: 1, ended: 1 }), PATIENTLY);
  await open(GET_BIG);
  await vi.waitFor(() => expect(seen.started).toBe(2), PATIENTLY);
  expect((await get("big", { method: "HEAD" })).status).toBe(200);
});

test.each(["1.0", "1.1"])("an HTTP/%s connection ends with its first reply", async (version) => {
  const { open } = await serve(() => "");
  const request = `HEAD /healthz HTTP/${version}\r\nHost: localhost\r\nConnection: keep-alive\r\nTE: chunked\r\n\r\n`;
  const reply = await text(await open(request + request));
  expect(reply.match(/^HTTP.*|^Connection.*/gm)).toEqual(["HTTP/1.1 200 OK", "Connection: close"]);
});

test("on loopback, a request under another name gets the remedy and nothing else", async () => {
  const body = vi.fn(() => "secret");
  const { open } = await serve(body);
  const ask = async (host: string) => text(await open(`GET /big HTTP/1.0\r\n${host}\r\n`));
  expect(await ask("Host: rebound.example:9403\r\n")).toMatch(
    /^HTTP\/1.1 403 [^]*"rebound.example:9403"[^]*"Host: localhost"/,
  );
  expect(body).not.toHaveBeenCalled();
  expect(await ask("")).toContain("secret");
});

test.each([
  ["localhost", "127.0.0.1", true],
  ["LocalHost.:8080", "::1", true],
  ["192.0.2.1:9403", "127.0.0.1", true],
  ["[::1]:9403", "::1", true],
  ["arbiter:9403", "127.0.1.1", true],
  ["other.example", "0.0.0.0", true],
  ["other.example", "192.0.2.1", true],
  ["other.example", "127.0.1.1", false],
  ["other.example", "::1", false],
  ["other.example", "::ffff:127.0.0.1", false],
  ["localhost.example", "127.0.0.1", false],
  ["127.0.0.1.example:80", "127.0.0.1", false],
  ["[other.example]", "127.0.0.1", false],
])("Host %s, with --http Arbiter bound to %s, is answered: %s", (header, bound, answered) => {
  expect(faultOfHost(header, "Arbiter", bound) === undefined).toBe(answered);
});

test("a reader that stalls is dropped", async () => {
  const { seen, body } = endless();
  await (await serve(body, { replyMsMax: 200 })).open(GET_BIG);
  await vi.waitFor(() => expect(seen.ended).toBe(1), PATIENTLY);
});

test.each(["", "GET /big HT"])("a client that sends only %j is dropped", async (sent) => {
  const socket = await (await serve(() => "", { requestMsMax: 200 })).open(sent);
  // After a stall the server drops it unread, which is a reset, and `once` would reject.
  await new Promise((resolve) => socket.resume().once("close", resolve));
  expect(socket.destroyed).toBe(true);
});

test("connections beyond the limit are closed", async () => {
  const { get, open } = await serve(() => "", { connectionsMax: 1, requestMsMax: 60_000 });
  const idle = await open("");
  await expect(get("healthz")).rejects.toThrow();
  idle.destroy();
  await vi.waitFor(async () => expect((await get("healthz")).status).toBe(200), PATIENTLY);
});

test("a route that throws is logged, and never looks like a whole reply", async () => {
  const { get, open, log } = await serve(function* (query) {
    if (query.has("late")) yield "x".repeat(100_000);
    throw new Error("broken");
  });
  expect((await get("big")).status).toBe(500);
  const socket = await open("GET /big?late HTTP/1.1\r\nHost: localhost\r\n\r\n");
  let reply = "";
  socket.on("data", (chunk) => (reply += chunk));
  await new Promise((resolve) => socket.once("close", resolve));
  expect(reply.split("\r\n\r\n")[0]).toContain("Transfer-Encoding: chunked");
  expect(reply.endsWith("\r\n0\r\n\r\n")).toBe(false);
  await expect(
    get("big?late").then(async (reply) => (await reply.text()).length),
  ).rejects.toThrow();
  expect(log.error.mock.calls).toEqual(Array(3).fill([expect.stringContaining("broken")]));
});

test("a busy port is an error, unless any port will do", async () => {
  const { port, log } = await serve(() => "");
  const busy = { host: "127.0.0.1", port };
  await expect(serveHttp(busy, {}, log)).rejects.toThrow(
    `Can't serve HTTP on 127.0.0.1:${port}: Address already in use. Give --http another port.`,
  );
  const moved = await serveHttp({ ...busy, movable: true }, { "/": HEALTHZ }, log);
  onTestFinished(() => moved.close());
  expect(await (await fetch(moved.url)).text()).toBe("ok\n");
});
