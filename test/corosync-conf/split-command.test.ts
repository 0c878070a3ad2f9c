import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { splitCommand } from "../../src/corosync-conf/rules/split-command.js";
import { rounds } from "../fuzz/rounds.js";

test.each([
  [" ping \t -c1  gw ", ["ping", "-c1", "gw"], undefined],
  ['sh -c "a | b > $c"', ["sh", "-c", "a | b > $c"], undefined],
  [String.raw`x\ y\z p"q r"s`, ["x yz", "pq rs"], undefined],
  [String.raw`"\"\\\n"`, [String.raw`"\\n`], undefined],
  ["one two\\", ["one", "two"], undefined],
  ["one\r\ntwo", ["one"], undefined],
  ["", [], undefined],
  ['one "two three', ["one", "two three"], "never closed"],
  ["one 'two three'", ["one", "'two", "three'"], "Single quotes"],
  ['one "" two', ["one"], "empty argument"],
  ["one >log", ["one", ">log"], "No shell"],
  ["one # why", ["one", "#", "why"], "comment"],
])("splits %j", (line, argv, doubt) => {
  expect(splitCommand(line)).toEqual({
    argv,
    doubts: doubt ? [expect.stringContaining(doubt)] : [],
  });
});

test("quoted words come back unchanged", () => {
  const word = fc
    .string({ unit: "binary-ascii", minLength: 1 })
    .map((text) => text.replace(/[\r\n\0]/g, "é"));
  fc.assert(
    fc.property(fc.array(word), (words) => {
      const line = words.map((text) => `"${text.replace(/["\\]/g, "\\$&")}"`).join(" ");
      expect(splitCommand(line).argv).toEqual(words);
    }),
    rounds(100),
  );
});

test("any text gives words that a program can be started with", () => {
  const text = fc.string({ unit: fc.constantFrom(..."a \"\\\t\n\0'😀") });
  fc.assert(
    fc.property(text, (line) => {
      expect(splitCommand(line).argv.join("")).not.toMatch(/[\0\n]/);
    }),
    rounds(1000),
  );
});

test("blanks, double quotes and backslashes work as in the Bourne shell", () => {
  const pieces = fc.string({ unit: fc.constantFrom("a", " ", "\t", "\\a", "\\ ", "\\\\", '\\"') });
  const lines = fc.sample(
    fc
      .array(
        fc.oneof(
          pieces,
          // An empty word ends the command here, and not in the shell.
          pieces.map((text) => `"${text || "a"}"`),
        ),
      )
      .map((parts) => parts.join("")),
    { seed: 1, numRuns: 300 },
  );
  const input = lines.map((line) => `printf '%s|' x ${line}\necho\n`).join("");
  expect(lines.map((line) => splitCommand(`x ${line}`).argv.join("|") + "|\n").join("")).toBe(
    execFileSync("/bin/sh", { input, encoding: "utf8" }),
  );
});
