import { PassThrough } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { BULKY_BYTES } from "../../../src/qnetd/shell/limits/capacity.js";
import { Connection } from "../../../src/qnetd/shell/connection.js";
import {
  TlsHandshakeQueue,
  UNDER_WAY_MAX,
  UNDER_WAY_MS_MAX,
} from "../../../src/qnetd/shell/limits/tls-handshake-queue.js";

let nowMs: number, started: string[], tlsHandshakes: TlsHandshakeQueue;

function add(name: string, { host = "a", urgent = false, gone = false } = {}) {
  tlsHandshakes.add(host, urgent, () => !gone && started.push(name) > 0);
}

async function turns(count: number) {
  for (let turn = 0; turn < count; turn++) await nextTurn();
  return started.splice(0);
}

beforeEach(async () => {
  nowMs = 0;
  started = [];
  vi.spyOn(performance, "now").mockImplementation(() => nowMs);
  tlsHandshakes = new TlsHandshakeQueue();
  add("warm-up");
  await turns(1);
});
afterEach(() => vi.restoreAllMocks());

test("one starts per turn, and none is spent on a connection that has gone", async () => {
  add("gone", { gone: true });
  add("first");
  add("second");
  expect(await turns(1)).toEqual(["first"]);
  expect(await turns(1)).toEqual(["second"]);
});

test("a crowd from one address does not hold up another", async () => {
  for (const name of ["a1", "a2", "a3"]) add(name);
  add("b1", { host: "b" });
  expect(await turns(4)).toEqual(["a1", "b1", "a2", "a3"]);
});

test("urgent ones go first, but cannot starve the rest", async () => {
  add("ordinary");
  for (const name of ["u1", "u2", "u3"]) add(name, { urgent: true });
  expect(await turns(2)).toEqual(["u1", "u2"]);
  nowMs += 21;
  expect(await turns(2)).toEqual(["ordinary", "u3"]);
});

test("ordinary ones wait while connections are being accepted, but not for long", async () => {
  add("ordinary");
  tlsHandshakes.accepted();
  expect(await turns(1)).toEqual([]);
  tlsHandshakes.accepted();
  nowMs += 21;
  expect(await turns(1)).toEqual(["ordinary"]);
});

test("ordinary ones wait while too many are under way, but silent peers cannot stop them", async () => {
  for (let id = 0; id < UNDER_WAY_MAX; id++) tlsHandshakes.began(id);
  add("first");
  add("urgent", { urgent: true });
  expect(await turns(3)).toEqual(["urgent"]);
  tlsHandshakes.ended(0);
  expect(await turns(1)).toEqual(["first"]);

  tlsHandshakes.began(0);
  for (const name of ["overdue", "second", "third"]) add(name);
  await turns(1);
  nowMs += 21;
  await expect.poll(() => started).toEqual(["overdue"]);
  nowMs += UNDER_WAY_MS_MAX;
  await expect.poll(() => started).toEqual(["overdue", "second", "third"]);
});

test("what a connection sends while its handshake waits counts towards the memory limit", async () => {
  const raw = Object.assign(new PassThrough(), { bytesRead: BULKY_BYTES + 1 });
  const owner = { tlsHandshakes: { add() {} }, scheduler: { run() {} }, progressed: vi.fn() };
  const connection = new Connection(1, raw as never, "host", owner as never);
  connection.startTls(undefined as never, true, false);
  raw.resume().write(Buffer.alloc(raw.bytesRead));
  await turns(1);
  connection.close();
  expect(owner.progressed).toHaveBeenCalledWith(connection, raw.bytesRead);
});
