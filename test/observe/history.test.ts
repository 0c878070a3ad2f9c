import { expect, test } from "vitest";
import { FOLLOWER_QUEUE_MAX, historyCommands } from "../../src/control/history-reply.js";
import { EVENTS_PER_POOL_MAX, EVENTS_PER_SOURCE_MAX, History } from "../../src/observe/history.js";
import { parseRequest } from "../../src/control/request.js";
import type { QnetdEvent, Security } from "../../src/qnetd/core/events.js";
import { originOf } from "../../src/qnetd/status/source.js";

const base = { level: "info", message: "m" } as const;

function recorder() {
  const history = new History<QnetdEvent>();
  const record = (event: QnetdEvent) => history.record(event, originOf(event, undefined));
  const left = (cluster: string, security: Security = "verified") =>
    record({ ...base, type: "left", cause: "closed", cluster, nodeId: 1, security });
  return { history, record, left };
}

test("numbers events in order, and leaves out debug ones", () => {
  const { history, record, left } = recorder();
  left("a");
  record({ ...base, type: "certificate", level: "debug" });
  record({ ...base, type: "certificate" });
  left("a");
  expect(history.recent().map(({ seq, type }) => `${seq} ${type}`)).toEqual([
    "1 left",
    "2 certificate",
    "3 left",
  ]);
});

test("neither a noisy cluster nor strangers displace another's history", () => {
  const { history, record, left } = recorder();
  left("quiet");
  for (let count = 0; count < 2 * EVENTS_PER_POOL_MAX; count++) {
    left("noisy");
    left(`stranger${count}`, "plaintext");
    record({ ...base, type: "refused", cause: "limit", address: `${count}` });
  }
  expect(history.recent("quiet")).toHaveLength(1);
  expect(history.recent("noisy")).toHaveLength(EVENTS_PER_SOURCE_MAX);
  expect(history.recent()).toHaveLength(1 + 2 * EVENTS_PER_SOURCE_MAX + EVENTS_PER_POOL_MAX);
});

test("a slow follower is told exactly how many events it missed", async () => {
  const { history, left } = recorder();
  left("a");
  const gone = new AbortController();
  const { follow } = historyCommands("arbitrator", history);
  const reply = follow!(parseRequest("follow cluster a"), gone.signal, () => undefined);
  const lines = reply as AsyncGenerator<string>;
  const next = async () => (await lines.next()).value;
  expect(JSON.parse(await next())).toMatchObject({ version: 1, role: "arbitrator", seq: 1 });
  for (let count = 0; count < FOLLOWER_QUEUE_MAX + 7; count++) left("a");
  left("b");
  expect(await next()).toBe("\n");
  let text = "";
  for (let count = 0; count < FOLLOWER_QUEUE_MAX; count++) text += await next();
  const [note, ...events] = text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(note).toMatchObject({ type: "missed", count: 7 });
  expect(events.map(({ seq }) => seq)).toEqual(events.map((_, index) => 9 + index));
  const waiting = next();
  gone.abort();
  await expect(waiting).rejects.toThrow("aborted");
});
