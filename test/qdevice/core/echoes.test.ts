import fc from "fast-check";
import { expect, test } from "vitest";
import { nextEchoMs } from "../../../src/qdevice/core/link/echoes.js";

test("the next echo is within a fifth of the timeout, and later ones keep the beat", () => {
  const nowMs = fc.integer({ min: 0, max: 2 ** 40 }).map((eighths) => eighths / 8);
  const instanceId = fc.bigInt({ min: 0n, max: 2n ** 64n - 1n });
  fc.assert(
    fc.property(nowMs, fc.integer({ min: 500, max: 150_000 }), instanceId, (now, timeoutMs, id) => {
      const dueMs = nextEchoMs(now, timeoutMs, id);
      expect(dueMs).toBeGreaterThan(now);
      expect(dueMs - now).toBeLessThanOrEqual(timeoutMs / 5);
      for (const lateMs of [0, 50])
        expect(nextEchoMs(dueMs + lateMs, timeoutMs, id) - dueMs).toBe(Math.floor(timeoutMs / 5));
    }),
    { seed: 1 },
  );
});

test("nodes that echo together spread over the whole period", () => {
  const ids = fc.sample(fc.noBias(fc.bigInt({ min: 0n, max: 2n ** 64n - 1n })), {
    seed: 1,
    numRuns: 200,
  });
  const tenths = new Set(ids.map((id) => Math.ceil(nextEchoMs(0, 10_000, id) / 200)));
  expect(tenths.size).toBe(10);
});
