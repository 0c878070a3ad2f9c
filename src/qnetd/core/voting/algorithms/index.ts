import type { AlgorithmName } from "../../../../protocol/values.js";
import type { Algorithm } from "./algorithm.js";
import { ffsplit } from "./ffsplit.js";
import { lms } from "./lms.js";
import { test } from "./test.js";
import { twoNodeLms } from "./two-node-lms.js";

export const ALGORITHM_BY_NAME: Readonly<Record<AlgorithmName, Algorithm>> = {
  test,
  ffsplit,
  "2nodelms": twoNodeLms,
  lms,
};
