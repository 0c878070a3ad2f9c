import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { readCounting } from "../../../src/corosync-conf/rules/counting.js";
import type { DeviceSnapshot, Tally } from "../../../src/observe/snapshot/snapshot.js";
import type { Finding } from "../../../src/pure/finding.js";
import { configInvalid, detached } from "../../../src/qdevice/core/standing.js";
import { nodeHealth } from "../../../src/qdevice/status/health.js";

const STATES = { V: "voting", N: "notVoting", A: "absent" } as const;

interface Case {
  algorithm?: "ffsplit" | "lms" | "test";
  /** One letter for each configured node: its device's state, or "-" if it is no member. */
  nodes: string;
  votes?: number[];
  connected?: boolean;
  quorate?: boolean;
  waitForAll?: boolean;
  arbitratorOn?: number;
  winner?: number[];
  pathState?: string;
  /** The peers whose daemon is in the process group. */
  heard?: number[];
  /** What an administrator has made of corosync's count. */
  forced?: Partial<Tally>;
  findings?: Finding[];
  /** Corosync's keys under `quorum.`. */
  keys?: Record<string, string>;
}

function judge({ algorithm = "ffsplit", nodes, waitForAll = false, ...rest }: Case) {
  const { connected = true, quorate = true, votes = [...nodes].map(() => 1) } = rest;
  const nodeVotes = votes.reduce((a, b) => a + b);
  const deviceVotes = algorithm === "lms" ? nodeVotes - 1 : 1;
  const expectedVotes = nodeVotes + deviceVotes;
  const members = [...nodes].flatMap((letter, at) =>
    letter === "-" ? [] : { nodeId: at + 1, votes: votes[at]!, device: STATES[letter as "V"] },
  );
  const tally: Tally = {
    quorum: Math.floor(expectedVotes / 2) + 1,
    deviceVotes,
    members,
    ...rest.forced,
  };
  const device = {
    ...{ nodeId: 1, algorithm, quorate, tally, expectedVotes, reason: "Because." },
    configuredNodes: votes.map((_, at) => at + 1),
    hasVote: nodes[0] === "V",
    link: { connected },
    heuristics: {},
    paths: [{ key: "host_b", endpoint: "b:5403", state: rest.pathState ?? "ready", notes: [] }],
    winner: rest.winner,
    ring: { members: members.map(({ nodeId }) => nodeId) },
    peers: { differences: [], compared: rest.heard ?? [] },
  } as unknown as DeviceSnapshot;
  const cmap = new Map([
    ...votes.flatMap((count, at): [string, string][] => [
      [`nodelist.node.${at}.name`, `node${at + 1}`],
      [`nodelist.node.${at}.quorum_votes`, `${count}`],
    ]),
    ["quorum.device.votes", `${tally.deviceVotes}`],
    ...Object.entries(rest.keys ?? {}).map(([key, value]) => [`quorum.${key}`, value] as const),
  ]);
  return nodeHealth(device, {
    counting: readCounting(cmap),
    waitForAll,
    keepsVote: waitForAll && algorithm === "lms",
    arbitratorOn: rest.arbitratorOn,
    findings: rest.findings,
  });
}

test.each<[Case, boolean | null, string]>([
  [{ nodes: "VV" }, true, "would survive"],
  [{ nodes: "VA" }, false, "losing node 1. Without node 1, node 2 would need"],
  [{ nodes: "VV", connected: false }, false, "losing node 2."],
  [{ nodes: "VV", connected: false }, false, "Losing node 1 may cost quorum too."],
  [{ nodes: "NN", connected: false }, false, "probably the same as here"],
  [{ nodes: "N-", quorate: false }, false, "Do not force quorum here unless"],
  [{ nodes: "N-", quorate: false, connected: false }, false, "/outage.md"],
  [{ nodes: "V-" }, false, "no node is left on its side"],
  [{ nodes: "N-", quorate: false }, false, "1 of the 2 votes"],
  [{ nodes: "VVV" }, true, "odd number"],
  [{ nodes: "VVN" }, false, "any of nodes 1, 2."],
  [{ nodes: "VV-" }, false, "1 of the 3 votes needed, and ffsplit gives none"],
  [{ nodes: "NNNN", connected: false }, true, "not connected to the arbitrator"],
  [{ nodes: "VVV-" }, true, "lacks node 4"],
  [{ nodes: "VV--" }, false, "losing any node"],
  [{ algorithm: "lms", nodes: "VV--" }, true, "lacks nodes 3, 4"],
  [{ algorithm: "lms", nodes: "NNN", connected: false }, false, "losing any node"],
  [{ algorithm: "lms", nodes: "VV", waitForAll: true }, null, "on the arbitrator, which knows"],
  [{ nodes: "V-", waitForAll: true, quorate: false }, false, "2 of the 3 votes"],
  [{ algorithm: "lms", nodes: "VVA", votes: [3, 1, 1] }, false, "NOT survive"],
])("%j survives a loss: %s", (given, survives, words) => {
  const health = judge(given);
  expect(health.survivesNodeLoss).toBe(survives);
  expect(JSON.stringify(health)).toContain(words);
});

test.each<[Case, string, string[]]>([
  [{ nodes: "VV" }, "ok", []],
  [{ nodes: "VV", arbitratorOn: 2 }, "atRisk", ["critical arbitratorOnNode"]],
  [{ nodes: "VVVV", arbitratorOn: 2 }, "ok", ["warning arbitratorOnNode"]],
  [{ nodes: "N-", quorate: false, winner: [2] }, "down", ["critical split"]],
  [{ nodes: "N-", quorate: false }, "down", ["critical nodeMissing", "critical noVote"]],
  // What the arbitrator said before the link broke may no longer be true.
  [
    { nodes: "N-", quorate: false, winner: [2], connected: false },
    "down",
    ["critical notConnected", "critical nodeMissing"],
  ],
  [{ nodes: "VA" }, "atRisk", ["critical qdeviceMissing"]],
  [{ nodes: "VA", heard: [2] }, "atRisk", ["critical peerNotVoting"]],
  [{ nodes: "VV", pathState: "down" }, "ok", ["warning pathDown"]],
  [{ nodes: "VV", pathState: "foreign" }, "atRisk", ["critical twoArbitrators"]],
  [{ nodes: "VV", algorithm: "test" }, "atRisk", ["critical testAlgorithm"]],
])("%j is %s, for %j", (given, level, findings) => {
  const health = judge(given);
  expect(health.level).toBe(level);
  expect(health.findings.map(({ severity, code }) => `${severity} ${code}`)).toEqual(findings);
});

const ALONE = { nodes: "N-", connected: false, forced: { quorum: 1, deviceVotes: 0 } };
const codesOf = (given: Case) => judge(given).findings.map(({ code }) => code);

test.each<[Case, boolean]>([
  [ALONE, true],
  [{ ...ALONE, nodes: "V-", connected: true }, true],
  [{ algorithm: "lms", nodes: "NN-", forced: { quorum: 2, deviceVotes: 0 } }, true],
  [{ nodes: "NN--", forced: { quorum: 2 } }, true],
  [{ nodes: "VV--" }, false],
  [{ algorithm: "lms", nodes: "V--" }, false],
  [{ ...ALONE, nodes: "NN" }, false],
  [{ ...ALONE, quorate: false }, false],
  [{ algorithm: "lms", nodes: "N--", votes: [2, 2, 2], forced: { quorum: 2 } }, true],
  [{ algorithm: "lms", nodes: "VV--", votes: [1, 1, 0, 0], forced: { quorum: 2 } }, false],
  [{ nodes: "VV--", forced: { quorum: 2 }, keys: { expected_votes: "3" } }, false],
  [{ nodes: "N-", forced: { quorum: 1 }, keys: { two_node: "1" } }, false],
  [{ nodes: "NNN-", forced: { deviceVotes: 0 }, keys: { "device.votes": "1" } }, false],
])("%j has a forced quorum: %s", (given, isForced) => {
  expect(codesOf(given).indexOf("quorumForced")).toBe(isForced ? 0 : -1);
});

test("a forced node is not told to reload for the device's votes, or to start its peer", () => {
  const mistakes = (...keys: string[]) => [
    configInvalid(
      keys.map((key) => `quorum.device.${key}: wrong.`),
      true,
    ),
  ];
  expect(codesOf({ ...ALONE, findings: mistakes("votes") })).not.toContain("configInvalid");
  expect(codesOf({ ...ALONE, findings: mistakes("votes", "timeout") })).toContain("configInvalid");
  const other = [detached("configInvalid", "Corosync refuses the device.")];
  expect(codesOf({ ...ALONE, findings: other })).toContain("configInvalid");
  expect(judge(ALONE).findings.find(({ code }) => code === "nodeMissing")?.remedy).toMatch(
    /^While quorum is forced/,
  );
});

test("the page that a forced node is sent to is there without a package", () => {
  const [, page] = /the rest\. (.*) has the steps/.exec(judge(ALONE).findings[0]!.remedy)!;
  expect(existsSync(page!)).toBe(true);
});
