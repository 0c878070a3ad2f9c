import type { Algorithm } from "./algorithm.js";
import { lms } from "./lms.js";

/** Last man standing for exactly two configured nodes. */
export const twoNodeLms: Algorithm = {
  ...lms,

  checkList(list, nodeIds) {
    const isConfig = list === "initialConfig" || list === "changedConfig";
    return isConfig && nodeIds.length !== 2 ? "unsupportedAlgorithm" : undefined;
  },

  answersInline: ["membership", "askForVote"],
  stockLetsGoAtClose: false,
};
