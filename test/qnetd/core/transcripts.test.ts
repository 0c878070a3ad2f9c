import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Story } from "./story.js";

const folder = new URL("transcripts/", import.meta.url);

test.each(readdirSync(folder).filter((name) => name.endsWith(".txt")))("%s", (name) => {
  const expected = readFileSync(new URL(name, folder), "utf8").split(/\r?\n/);
  const story = new Story();
  const actual = expected
    .filter((line) => !line.startsWith(" "))
    .flatMap((line) =>
      /^(#|$)/.test(line) ? [line] : [line, ...story.run(line).map((output) => `  ${output}`)],
    );
  expect(actual.join("\n")).toBe(expected.join("\n"));
});
