import { describe, expect, test } from "vitest";
import { LOSSES, survivorsMarginMs, type Ordeal } from "./survivor.js";

const PHASES = 10;

function marginsMs(ordeal: Ordeal): number[] {
  return Array.from({ length: PHASES }, (_, index) => survivorsMarginMs(index + 1, ordeal));
}

describe.each(["balancer", "paths"] as const)("a lone survivor, by %s,", (route) => {
  test.each(LOSSES)("keeps the vote while each host in turn %s", (loss) => {
    expect(Math.min(...marginsMs({ loss, route, timeoutMs: 10_000 }))).toBeGreaterThan(1000);
  });

  test("loses it at a timeout that is shorter than a takeover", () => {
    expect(marginsMs({ loss: "loses power", route, timeoutMs: 4000 })).toContain(0);
  });
});
