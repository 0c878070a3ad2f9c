import fc from "fast-check";
import { expect, test } from "vitest";
import { parseRequest, quoteWord, splitWords } from "../../src/control/request.js";
import { rounds } from "../fuzz/rounds.js";

const SEEDED = rounds(2000);
const awkward = fc.string({ unit: fc.constantFrom(..."\"\\ \t'aé🗳") });

test.each([
  ["status", false, undefined],
  ["list VERBOSE\r", true, undefined],
  ['list cluster "a b" verbose ', true, "a b"],
  ["list cluster verbose", false, "verbose"],
  ["list cluster a cluster B", false, "B"],
  ['list cluster ""', false, undefined],
  ["list unknown verbose", false, undefined],
])("reads %j", (line, verbose, cluster) => {
  expect(parseRequest(line)).toMatchObject({ verbose, cluster });
});

test("quoted words come back as they were", () => {
  const roundTrip = (words: string[]) =>
    void expect(splitWords(words.map(quoteWord).join(" "))).toEqual(words);
  fc.assert(fc.property(fc.array(awkward), roundTrip), SEEDED);
});

test("any line parses, to words no longer than itself and free of NUL", () => {
  const anyLine = fc.oneof(
    awkward,
    fc.string({ unit: "binary-ascii" }),
    fc.string({ unit: "binary" }),
  );
  const check = (line: string) => {
    const words = splitWords(line);
    expect(parseRequest(line).command).toBe(words[0] ?? "");
    const kept = words.join("");
    expect(kept.length).toBeLessThanOrEqual(line.length);
    expect(kept).not.toContain("\0");
  };
  fc.assert(fc.property(anyLine, check), SEEDED);
});
