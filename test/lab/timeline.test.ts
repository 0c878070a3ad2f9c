import { expect, test } from "vitest";
import { doubleQuorumMs, Timeline } from "./timeline.js";

const START_MS = Date.UTC(2030, 11, 31, 23, 59);
const END_MS = START_MS + 50_000;
const FORMED = "A new membership (1.9) was formed. Members left: 2";
const GAINED = "This node is within the primary component and will provide service.";
const LOST = "This node is within the non-primary component and will NOT provide any services.";
const COMPLETED = "Completed service synchronization, ready to provide service.";

/** Messages by the second at which corosync logged them. They are read in the next year. */
function timelineOf(nodeNumber: number, log: Record<number, string[]>) {
  const timeline = new Timeline(nodeNumber, (id) => id);
  for (const [second, messages] of Object.entries(log)) {
    for (const message of messages) {
      const line = `Dec 31 23:59:${second}.000 notice  [QUORUM] ${message}`;
      timeline.readLogLine(line, START_MS + 61_000);
    }
  }
  return timeline;
}

const alone = (id: number) => [FORMED, GAINED, `Members[1]: ${id}`, COMPLETED];
const againstNode2From20s = (node1: Timeline) =>
  doubleQuorumMs([node1, timelineOf(2, { 20: alone(2) })], END_MS);

test.each([
  ["until one half loses quorum", { 10: alone(1), 24: [LOST] }, 4000],
  ["up to now while both keep it", { 10: alone(1) }, 30_000],
  ["nowhere in a clean handover", { 10: alone(1), 20: [LOST] }, 0],
  ["only in completed memberships", { 10: alone(1), 23: [FORMED] }, 3000],
  ["only once both know of the split", { 10: [GAINED, "Members[2]: 1 2", COMPLETED] }, 0],
])("double quorum counts %s", (_, log, expectedMs) => {
  expect(againstNode2From20s(timelineOf(1, log))).toBe(expectedMs);
});

test("a corosync that is frozen or dead is nobody's rival", () => {
  const node1 = timelineOf(1, { 10: alone(1) });
  node1.note("frozen", START_MS + 21_000);
  node1.note("thawed", START_MS + 30_000);
  node1.note("ended", START_MS + 32_000);
  expect(againstNode2From20s(node1)).toBe(3000);
});

test("a member list may run over several lines", () => {
  const timeline = timelineOf(1, { 10: ["Members[3]: 3 1\\", "Members[3]: 2"] });
  expect(timeline.states).toMatchObject([{ atMs: START_MS + 10_000, members: [1, 2, 3] }]);
});

test("a node paused in a membership change counts only on request", () => {
  const unplugged = { 10: [GAINED, "Members[2]: 1 2", COMPLETED], 12: [FORMED], 24: [LOST] };
  const timelines = [timelineOf(1, unplugged), timelineOf(2, { 20: alone(2) })];
  expect(doubleQuorumMs(timelines, END_MS)).toBe(0);
  expect(doubleQuorumMs(timelines, END_MS, { countPaused: true })).toBe(4000);
});

test("a node is idle while it is paused or inquorate, within the times asked for", () => {
  const timeline = timelineOf(1, {
    10: alone(1),
    20: [FORMED],
    23: [LOST, COMPLETED],
    30: [GAINED],
  });
  expect(timeline.idleMs(START_MS + 15_000, END_MS)).toBe(10_000);
  expect(timeline.idleMs(START_MS + 22_000, START_MS + 25_000)).toBe(3000);
});
