import { expect, test } from "vitest";
import { explainChoice } from "../../../src/qnetd/core/voting/explain.js";

test("a node that counts for its side while it is away is not called connected", () => {
  const sides = [
    { members: [1, 2], voters: [{ nodeId: 1, away: true }, { nodeId: 2 }] },
    { members: [3, 4], voters: [{ nodeId: 3 }, { nodeId: 4 }] },
  ];
  expect(explainChoice({ rule: "keepActive", winners: [sides[0]] }, { sides })).toContain(
    "Nodes 1, 2: score 2 (1 connected, 1 out of touch but still counted); " +
      "nodes 3, 4: score 2 (2 connected).",
  );
});
