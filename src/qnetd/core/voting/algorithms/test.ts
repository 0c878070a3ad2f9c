import type { Algorithm } from "./algorithm.js";

/** For development only: every partition gets the vote, so several can be quorate. */
export const test: Algorithm = {
  choose: ({ partitions }) => ({ winners: partitions, rule: "test" }),
  answersInline: ["membership", "askForVote"],
  stockKeepsVote: false,
};
