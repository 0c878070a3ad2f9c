import type { Algorithm } from "./algorithm.js";

/** For development only: every side gets the vote, so several can be quorate. */
export const test: Algorithm = {
  choose: ({ sides }) => ({ winners: sides, rule: "test" }),
  needsNoVote: () => false,
  answersInline: ["membership", "askForVote"],
  stockKeepsVote: false,
  stockLetsGoAtClose: true,
};
