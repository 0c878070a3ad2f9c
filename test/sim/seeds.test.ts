import { describe, expect, test } from "vitest";
import { simulate } from "./simulate.js";

const SEEDS_PER_TEST = 1000;

describe("random faults", () => {
  test.each([1, 1001, 2001, 3001])(
    "the promise holds and the vote settles, from seed %i",
    (first) => {
      for (let seed = first; seed < first + SEEDS_PER_TEST; seed++) {
        const failure = simulate(seed);
        expect(failure?.problem, failure?.report).toBeUndefined();
      }
    },
  );

  test("with stock's timing the simulator finds two halves that count the vote", () => {
    const seeds = Array.from({ length: 300 }, (_, index) => index + 1);
    const failures = seeds.flatMap((seed) => simulate(seed, "immediate") ?? []);
    const doubles = failures.filter(({ problem }) => problem.includes("two rings count the vote"));
    expect(doubles.length).toBeGreaterThan(3);

    const [{ seed, report }] = doubles;
    expect(report).toMatch(/FAULT .*COROSYNC ring .* counts the vote/s);
    expect(report).toContain(`seed ${seed} failed`);
    expect(simulate(seed, "immediate")?.report).toBe(report);
  });
});
