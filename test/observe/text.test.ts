import { expect, test } from "vitest";
import { arbitratorText, nodeText } from "../../src/observe/snapshot/text.js";
import { ageInWords, headlineInWords, votesInWords } from "../../src/observe/snapshot/wording.js";
import { finding } from "../../src/pure/finding.js";
import { ago, arbitrator, healthy, losingNode, lost, NOW, split } from "./snapshot-fixtures.js";
import { REFUSALS, SPLIT, withFindings } from "./snapshot-fixtures.js";

const firstLine = (text) => text.split("\n")[0];

test.each([
  [-30, "just now"],
  [0.9, "just now"],
  [59, "59 s ago"],
  [60, "1 min ago"],
  [7199, "119 min ago"],
  [7200, "2 h ago"],
  [47 * 3600, "47 h ago"],
  [48 * 3600, "2 days ago"],
])("an age of %d s is %s", (seconds, words) => expect(ageInWords(ago(seconds), NOW)).toBe(words));

test("a headline leaves out what is not known", () => {
  expect(headlineInWords({ what: "Split", since: null, vote: "x" }, NOW)).toBe("Split; x");
  expect(headlineInWords({ what: "Split", since: ago(5), vote: "" }, NOW)).toBe("Split 5 s ago");
});

test("the device's votes count only where this node's own qdevice casts them", () => {
  const words = (quorate, ...devices) => {
    const members = devices.map((device, at) => ({ nodeId: at + 1, votes: 1, device }));
    return votesInWords(losingNode({ quorate }).device, { quorum: 2, deviceVotes: 1, members });
  };
  expect(words(true, "absent", "voting")).toBe("has 3 votes, needs 2 of 3");
  expect(words(true, "voting", "notVoting")).toBe("has 2 votes, needs 2 of 3");
  expect(words(false, "absent", "absent")).toMatch(/^has 2 .*, but corosync still waits$/);
});

test("a node gives its verdict, the cause, the remedy and then the details", () => {
  expect(nodeText(losingNode()).split("\n").slice(0, 11)).toEqual([
    'Node 2 of cluster "billing" (ffsplit): DOWN',
    "  Split 2 min ago; node a has the vote",
    "  This node has NO quorum: it counts 1 of the 2 votes needed.",
    `  Problem:    ${SPLIT.problem}`,
    `    To do:    ${SPLIT.remedy}`,
    "    Seen:     node a reports ring 1.8, and node b ring 2.8",
    "",
    "  Quorum:     NO (has 1 vote, needs 2 of 3)",
    "  Vote:       NO. The vote goes to node a.",
    "  Members:    node b (ring 2.8), of 2 configured",
    "              node b (id 2): qdevice casts NO vote",
  ]);
});

test("the details do not repeat a cause that a finding gave", () => {
  const cause = "the port is closed.";
  const paths = [{ endpoint: "q:5403", state: "down", notes: [cause, "its name is gone."] }];
  const findings = [finding("critical", "linkRefused", "The port is closed, so no link.", "Open.")];
  const text = nodeText(
    losingNode({ paths, reason: "It is not connected: the port is closed." }, { findings }),
  );
  expect(text.match(/port is closed/gi)).toHaveLength(1);
  expect(text).toContain("Its name is gone.");
});

test("trouble comes first, the newest at the top, and a lost cluster says when it was last seen", () => {
  const warned = withFindings(healthy("b"), { ...SPLIT, severity: "warning" });
  const text = arbitratorText(arbitrator([healthy("a"), warned, split("z"), lost("y")]));
  expect(firstLine(text)).toMatch(/^Arbitrator on \*:5403 .*: AT RISK$/);
  expect(text).toContain("Clusters:   2 AT RISK, 2 OK (1 with a warning)\n");
  expect(text.match(/(?<=^Cluster ")./gm)).toEqual([..."zyba"]);
  expect(text).toContain("Last seen:  10 min ago, at 2026-01-31 03:05:00 UTC\n");
});

test("the arbitrator's own findings decide its verdict, and only critical ones lead", () => {
  const textWith = (clusters, severity) =>
    arbitratorText(arbitrator(clusters, { findings: [{ ...REFUSALS, severity }] }));
  expect(textWith([], "critical")).toMatch(/^.*: AT RISK\n {2}Problem: +In the last 5 min/);
  expect(textWith([healthy("a")], "warning")).toMatch(/^.*: OK\n {2}Warning: +In the last/);
  expect(textWith([split("a")], "warning")).toMatch(/Split 2[^]*itself\n {2}Warning: +In the/);
  expect(firstLine(arbitratorText(arbitrator([])))).not.toContain("OK");
});

test("a list that scrolls the trouble away ends with the counts", () => {
  const fine = Array.from({ length: 100 }, (_, at) => healthy(`c${at}`));
  expect(arbitratorText(arbitrator([...fine, split("z")]))).toMatch(/1 AT RISK, 100 OK.*top.\n$/);
  expect(arbitratorText(arbitrator(fine))).toMatch(/: OK\n$/);
});

test("an earlier release's snapshot, with no headline, names, severity or evidence, reads right", () => {
  const health = { headline: undefined, findings: [{ problem: "Broken.", remedy: "Mend it." }] };
  const node = nodeText(losingNode({ nodeNames: undefined }, health));
  expect(node).toMatch(
    /DOWN\n {2}This node has NO.*\n {2}Problem: +Broken.\n +To do: +Mend it.\n\n/,
  );
  expect(node).toContain("node 2: qdevice casts NO vote");

  const now = split("a");
  const old = { ...now, nodeNames: undefined, lastSeen: undefined };
  const own = { findings: undefined, handover: "immediate", registerFault: "It is damaged." };
  const text = arbitratorText(arbitrator([{ ...old, health: { ...now.health, ...health } }], own));
  expect(text).toMatch(/Broken[^]*node 1: has the vote[^]*handover=immediate[^]*It is damaged/);
  expect(node + text).not.toMatch(/undefined|null|NaN/);
});
