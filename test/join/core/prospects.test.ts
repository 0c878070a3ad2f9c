import { expect, test } from "vitest";
import type { Algorithm } from "../../../src/join/core/conf-change.js";
import {
  algorithmReason,
  survivalWith,
  survivalWithout,
} from "../../../src/join/core/prospects.js";

test.for<[Algorithm, number, string, string]>([
  ["ffsplit", 2, "any one node", "as long as every node is up"],
  ["ffsplit", 3, "any one node", "as long as every node is up"],
  ["ffsplit", 4, "any 2 of its 4 nodes", "together with 1 node"],
  ["ffsplit", 5, "any 2 of its 5 nodes", "together with 1 node"],
  ["ffsplit", 8, "any 4 of its 8 nodes", "together with 3 nodes"],
  ["2nodelms", 2, "any one node", "as long as every node is up"],
  ["lms", 3, "any 2 of its 3 nodes", "as long as every node is up"],
  ["lms", 7, "any 6 of its 7 nodes", "as long as every node is up"],
])("what %s on %i nodes survives", ([algorithm, count, nodes, arbitrator]) => {
  const words = survivalWith(algorithm, count);
  expect(words).toContain(`the loss of ${nodes},`);
  expect(words).toContain(`the loss of the arbitrator ${arbitrator}.`);
});

test.for<[number, boolean, string]>([
  [2, true, "only fencing keeps them apart"],
  [2, false, "loses quorum if any node fails"],
  [3, true, "the loss of 1 node."],
  [4, false, "the loss of 1 node."],
  [5, false, "the loss of 2 nodes."],
])("what %i nodes survive alone, with two_node: %s", ([count, hasTwoNode, words]) => {
  expect(survivalWithout(count, hasTwoNode)).toContain(words);
});

test("another algorithm is suggested only to one who did not choose", () => {
  expect(algorithmReason("ffsplit", 3, false)).toContain("--algorithm lms");
  expect(algorithmReason("ffsplit", 3, true)).not.toContain("lms");
});
