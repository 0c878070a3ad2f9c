import { describe, expect, test } from "vitest";
import { simulate, trace } from "./simulate.js";

const SEEDS_PER_TEST = 750;

describe("random faults", () => {
  test.each([0, 1, 2, 3])("both rules hold and the vote settles, in batch %i", (batch) => {
    for (let seed = batch * SEEDS_PER_TEST + 1; seed <= (batch + 1) * SEEDS_PER_TEST; seed++) {
      if (simulate(seed).failure) expect.fail(trace(seed));
    }
  });

  test("with stock's timing the simulator finds two halves that count the vote", () => {
    const seeds = Array.from({ length: 300 }, (_, index) => index + 1);
    const doubles = seeds.filter(
      (seed) =>
        simulate(seed, { handover: "immediate" }).failure?.kind ===
        "rule 1: two rings count the vote",
    );
    expect(doubles.length).toBeGreaterThan(3);

    const report = trace(doubles[0], { handover: "immediate" });
    expect(report).toMatch(/FAULT .*COROSYNC ring .* counts the vote/s);
    expect(report).toContain(`seed ${doubles[0]} failed`);
    expect(trace(doubles[0], { handover: "immediate" })).toBe(report);
  });
});
