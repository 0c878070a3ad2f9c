import { expect, test } from "vitest";
import { Compactor } from "../../../src/qnetd/etcd/compactor.js";

const MINUTE_MS = 60_000;

test("revisions from before a restore are never compacted to", () => {
  const compactor = new Compactor();
  compactor.saw(900, 0, 1);
  compactor.saw(20, 6 * MINUTE_MS, 6 * MINUTE_MS);
  expect(compactor.takeDue(11 * MINUTE_MS)).toBeUndefined();
  expect(compactor.takeDue(16 * MINUTE_MS)).toBe(20);
  expect(compactor.takeDue(16 * MINUTE_MS)).toBeUndefined();
});

test("an answer that was overtaken is no restore", () => {
  const compactor = new Compactor();
  compactor.saw(900, 0, 1);
  compactor.saw(902, 20, 21);
  compactor.saw(901, 10, 22);
  expect(compactor.takeDue(11 * MINUTE_MS)).toBe(900);
});
