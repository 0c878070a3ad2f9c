import { expect, test } from "vitest";
import { Story } from "./story.js";

test("a node that counts for its side is called connected only while it is", () => {
  const story = new Story();
  const split = ["cluster ffsplit 1,2,3,4 lease", "connect 1,2,3,4", "report 1,2 3,4 ring=2"];
  for (const command of [...split, "reset 1"]) story.run(command);
  expect(story.grounds).toContain("1, 2: score 2 (1 connected, 1 out of touch but still counted)");
  story.run("connect 1 members=1,2 ring=2");
  expect(story.grounds).toContain("1, 2: score 2 (2 connected)");
});

test.each([
  ["a castvote node is told who won", "1,2 lease", "1 2", { 1: undefined, 2: [1] }],
  ["a stock node is not", "1,2", "1 2", { 1: undefined, 2: undefined }],
  ["nobody is named if no side wins", "1,2,3 lease", "1 2 3", {}],
])("beside a NACK, %s", (_, cluster, sides, winners) => {
  const story = new Story();
  story.run(`cluster ffsplit ${cluster}`);
  story.run(`connect ${sides.replaceAll(" ", ",")}`);
  story.run(`report ${sides} ring=2`);
  expect(story.votes[2]).toBe("nack");
  expect(story.winners).toEqual(winners);
  story.run("wait 2s");
  expect(story.winners).toEqual(winners);
});
