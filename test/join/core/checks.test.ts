import { describe, expect, test } from "vitest";
import {
  joinObjections,
  leaveObjections,
  nodeObjections,
  proxmoxObjections,
  proxmoxWatchdogObjection,
} from "../../../src/join/core/checks.js";
import { keysOf } from "../../../src/join/core/conf-change.js";
import type { Cluster, Survey } from "../../../src/join/core/survey.js";

function clusterOf(votes: number[], up = votes.map((_, index) => index + 1), needed = 2): Cluster {
  const members = up.map((id) => ({
    id,
    votes: votes[id - 1] ?? 1,
    hasDaemon: true,
    hasVote: true,
  }));
  return {
    name: "lab",
    keys: new Map(),
    nodes: votes.map((count, index) => ({
      id: index + 1,
      name: `n${index + 1}`,
      addresses: [],
      votes: count,
    })),
    quorum: { nodeId: 1, quorate: true, needed, flags: ["Quorate"], members },
  };
}

const saying = (...patterns: RegExp[]) => patterns.map((it) => expect.stringMatching(it) as string);

describe("joining", () => {
  test("takes a whole cluster, in whatever case the token spells its name", () => {
    expect(joinObjections(clusterOf([1, 1]), "LAB")).toEqual([]);
  });

  test.for<[string, Cluster, RegExp[]]>([
    ["another name", { ...clusterOf([1, 1]), name: "other" }, [/for cluster "lab".*"other"/]],
    ["no name", { ...clusterOf([1, 1]), name: undefined }, [/"cluster_name: lab"/]],
    ["one node", clusterOf([1]), [/has one node/]],
    ["an unlisted member", clusterOf([1, 1], [1, 2, 9]), [/^Node 9 is a member/]],
    [
      "a node that is down and uneven votes, all at once",
      clusterOf([2, 0, 1], [1, 2]),
      [/^Node 3 \(n3\) is down/, /^Node 1 \(n1\) has 2 votes/, /^Node 2 \(n2\) has 0 votes/],
    ],
  ])("objects to %s", ([, cluster, patterns]) => {
    expect(joinObjections(cluster, "lab")).toEqual(saying(...patterns));
  });

  test("finds an option that is read only at start, whether in force or only in the file", () => {
    const surveyWith = (flags: string[]) =>
      ({ quorum: { flags }, corosyncVersion: "3.1.7", unit: "disabled" }) as unknown as Survey;
    const file = (value: string) => new Map([["quorum.last_man_standing", value]]);
    expect(nodeObjections(surveyWith(["Quorate", "WaitForAll"]), file("0"))).toEqual([]);
    expect(nodeObjections(surveyWith(["AutoTieBreaker"]), file("1"))).toEqual(
      saying(/^auto_tie_breaker is on/, /^last_man_standing is on/),
    );
  });
});

test.for<[string, Cluster, RegExp[]]>([
  ["all are up", clusterOf([1, 1]), []],
  ["the vote is needed", clusterOf([1, 1], [1]), [/needs 2 votes.* have 1 .*Bring back node 2/]],
  ["a node is down but not needed", clusterOf([1, 1, 1, 1], [1, 2, 3], 3), [/^Node 4 .* is down/]],
  ["too many votes are expected", clusterOf([1, 1], [1, 2], 3), [/Lower expected_votes/]],
])("leaving when %s", ([, cluster, patterns]) => {
  expect(leaveObjections(cluster)).toEqual(saying(...patterns));
});

describe("on Proxmox", () => {
  test.for<[string, RegExp[]]>([
    ["config_version: 4", []],
    ["config_version: 4\n# config_version: 3", []],
    ["  # config_version: 3\nconfig_version: 4", [/^A comment/]],
    ["version: 2", [/only if it has a version/]],
  ])("the version in %j", ([lines, patterns]) => {
    const conf = Buffer.from(`totem {\n${lines}\n}\n`);
    expect(proxmoxObjections(conf, keysOf(conf))).toEqual(saying(...patterns));
  });

  const ring = (tokenMs: number) =>
    new Map([
      ["runtime.config.totem.token", `${tokenMs}`],
      ["runtime.config.totem.consensus", `${1.2 * tokenMs}`],
    ]);

  test("the defaults are short enough for the watchdog", () => {
    expect(proxmoxWatchdogObjection(ring(3000), 30_000)).toBeUndefined();
  });

  test.for([3000, 7000, 12_000, 17_000])(
    "the timeout advised for a token of %i ms is the longest that passes",
    (tokenMs) => {
      const advice = proxmoxWatchdogObjection(ring(tokenMs), 90_000)!;
      const timeoutMs = Number(/--timeout (\d+)/.exec(advice)![1]);
      expect(proxmoxWatchdogObjection(ring(tokenMs), 3 * timeoutMs)).toBeUndefined();
      expect(proxmoxWatchdogObjection(ring(tokenMs), 3 * (timeoutMs + 1000))).toBeDefined();
    },
  );

  test("a token that leaves no room is named instead", () => {
    expect(proxmoxWatchdogObjection(ring(20_000), 30_000)).toContain("Lower totem.token");
  });
});
