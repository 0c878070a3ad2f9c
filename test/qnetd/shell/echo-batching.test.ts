import { setImmediate as nextTurn } from "node:timers/promises";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import {
  ALERT_MS,
  BATCH_MS,
  ECHOES_PER_WINDOW_MIN,
  EchoBatching,
  OTHER_WORK_MS,
  WINDOW_MS,
} from "../../../src/qnetd/shell/echo-batching.js";

let nowMs, pausesMs, batching;

beforeEach(() => {
  [nowMs, pausesMs] = [0, []];
  vi.spyOn(performance, "now").mockImplementation(() => nowMs);
  batching = new EchoBatching((ms) => pausesMs.push(ms));
});
afterEach(() => vi.restoreAllMocks());

function window(echoes: number) {
  for (let count = 0; count < echoes; count++) batching.echoed(nowMs);
  nowMs += WINDOW_MS;
}

/** Two echoes, and then `rest`. Gives the pauses at the end of that turn. */
async function turn(rest = () => {}) {
  batching.echoed(nowMs);
  batching.echoed(nowMs);
  rest();
  await nextTurn();
  return pausesMs.splice(0);
}

test("a turn is drawn out only while echoes are dense, and never beyond the batch", async () => {
  window(ECHOES_PER_WINDOW_MIN - 1);
  expect(await turn()).toEqual([]);
  window(ECHOES_PER_WINDOW_MIN);
  expect(await turn(() => batching.echoed((nowMs += 1)))).toEqual([BATCH_MS - 1]);
  expect(await turn(() => batching.echoed((nowMs += BATCH_MS)))).toEqual([]);
  expect(await turn(() => (nowMs += 2 * OTHER_WORK_MS))).toEqual([]);
  window(ECHOES_PER_WINDOW_MIN);
  await turn();
  window(0);
  window(0);
  expect(await turn()).toEqual([]);
});

test("any other input ends the pauses at once, for as long as its exchange may last", async () => {
  window(ECHOES_PER_WINDOW_MIN);
  expect(await turn(() => batching.interrupted(nowMs))).toEqual([]);
  nowMs += ALERT_MS - 1;
  expect(await turn()).toEqual([]);
  nowMs += 1;
  expect(await turn()).toEqual([BATCH_MS]);
});
