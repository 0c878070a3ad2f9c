import { expect, test } from "vitest";
import { defaultRingTiming } from "../../../src/pure/ring-timing.js";
import { echoTerms, initTerms } from "../../../src/qdevice/core/link/terms.js";

test.each([
  [8000, 16_000],
  [6000, 13_800],
  [1000, 11_000],
])("with a heartbeat of %i ms, a slow path gets a lease of %i ms", (heartbeatMs, leaseMs) => {
  const node = {
    timeoutMs: 10_000,
    config: { heartbeatMs },
    ringTiming: defaultRingTiming(2),
    leasesSpareVote: false,
    sharesNeededVote: false,
  };
  expect(initTerms(node, 2, 3000).leaseMs).toBeCloseTo(leaseMs, -1);
  expect(echoTerms(node, false, 3000).named.leaseMs).toBeCloseTo(leaseMs, -1);
});
