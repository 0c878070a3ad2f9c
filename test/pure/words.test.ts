import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { formatNames, NAMES_BYTES_MAX, parseNames } from "../../src/pure/node-names.js";
import { command, nodesInWords } from "../../src/pure/words.js";

test("a command that is pasted into a shell has the words that it was given", () => {
  const unit = fc.constantFrom(..."a7 '\"`$\\\n\t;&*(!é\u0085\u202e");
  const words = fc.sample(fc.string({ unit, maxLength: 8 }), { seed: 12, numRuns: 300 });
  const text = command("printf", "%s\\0", ...words);
  expect(text).toMatch(/^`[^`\n\u202e]*`$/);
  const printed = execFileSync("bash", ["-c", text.slice(1, -1)], { encoding: "utf8" });
  expect(printed.split("\0").slice(0, -1)).toEqual(words);
});

test("nodes go by their names, as far as those are known", () => {
  const names = { 1: "a", 2: "node2" };
  expect([[1], [2], [1, 3]].map((ids) => nodesInWords(ids, names))).toEqual([
    "node a",
    "node2",
    "nodes a, 3",
  ]);
});

test("a peer's names are taken only in the form of host names, and within the limit", () => {
  expect(parseNames("1=a 2=<b> 3=7 4=`x` x=y 5=pve-1.lan")).toEqual({ 1: "a", 5: "pve-1.lan" });
  const many = Object.fromEntries(Array.from({ length: 99 }, (_, at) => [at, "n".repeat(60)]));
  expect(formatNames(many).length).toBeLessThanOrEqual(NAMES_BYTES_MAX);
  expect(Object.keys(parseNames(formatNames(many)))).toHaveLength(32);
});
