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
