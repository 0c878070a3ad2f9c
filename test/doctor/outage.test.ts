import { expect, test } from "vitest";
import { beforeForcing, outageIn } from "../../src/doctor/outage.js";
import type { Census } from "../../src/qdevice/corosync/corosync.js";

const VOTES = "quorum.device.votes";
const cmapWith = (votes?: string) =>
  new Map([["quorum.device.model", "net"], ...(votes ? [[VOTES, votes] as const] : [])]);

/** Node 1 of two, alone. */
function survivor(quorate: boolean, quorum: number, deviceVotes: number) {
  const members = [{ nodeId: 1, votes: 1, device: "absent" }];
  return outageIn({
    ...{ cmap: cmapWith(`${deviceVotes}`), nodeId: 1, quorate, totalVotes: 1 },
    nodes: [1, 2].map((nodeId) => ({ nodeId, block: `nodelist.node.${nodeId - 1}` })),
    tally: { quorum, deviceVotes, members },
  } as unknown as Census);
}

test("corosync's count alone leads a survivor to the outage page", () => {
  const outage = survivor(false, 2, 1);
  expect(outage?.isForced).toBe(false);
  expect(outage?.health.findings[0]?.remedy).toMatch(/"Bring the survivor up" in .+outage\.md/);
});

test("a forced quorum is told from one that the vote gives", () => {
  expect(survivor(true, 1, 0)?.isForced).toBe(true);
  expect(survivor(true, 2, 1)).toBeUndefined();
});

test.each([
  ["0", "1", "1"],
  ["0", undefined, undefined],
  ["2", "1", "2"],
])("votes of %s in corosync and %s in the file are judged as %s", (running, file, judged) => {
  expect(beforeForcing(cmapWith(running), cmapWith(file))).toEqual(cmapWith(judged));
});
