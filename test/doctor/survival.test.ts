import { expect, test } from "vitest";
import type { DeviceConfig } from "../../src/corosync-conf/rules/device-config.js";
import { findHostNode } from "../../src/doctor/placement.js";
import type { Mark } from "../../src/doctor/steps.js";
import { judgeCluster } from "../../src/doctor/survival.js";
import { Transcript } from "../../src/doctor/transcript.js";
import { verdictOf } from "../../src/doctor/verdict.js";
import { arbitratorOnNode, health } from "../../src/observe/snapshot/health.js";
import type { Finding, Health, Tally } from "../../src/observe/snapshot/snapshot.js";
import { finding } from "../../src/pure/finding.js";

const CONFIG = {
  ...{ algorithm: "ffsplit", keepsVote: false, host: "arbiter" },
  nodes: [{ nodeId: 1 }, { nodeId: 2 }],
  nodeHosts: [{ nodeId: 2, hosts: ["192.0.2.2"] }],
} as unknown as DeviceConfig;

interface Case {
  told?: Health;
  peer?: Tally["members"][number]["device"];
  arbitratorOn?: number;
  keepsVote?: boolean;
}

function judged({ told, peer = "voting", arbitratorOn, keepsVote = false }: Case) {
  const votes = {
    ...{ nodeId: 1, total: 3, needed: 2, deviceVotes: 1 },
    ...{ quorate: true, registered: true, alive: true, castVote: true },
    members: [
      { nodeId: 1, votes: 1, device: "voting" as const },
      { nodeId: 2, votes: 1, device: peer },
    ],
  };
  const daemon = { status: "", links: "", health: told };
  const { level, findings } = judgeCluster(daemon, { ...CONFIG, keepsVote }, votes, arbitratorOn);
  return [level, ...findings.map(({ code }) => code)].join(" ");
}

const ofToday = health("atRisk", "", [finding("critical", "split", "Split.", "Mend.")]);
const ofEarlier = { ...ofToday, findings: [{ problem: "Old.", remedy: "Mend." } as Finding] };

test.each<[string, Case, string]>([
  ["stock", {}, "ok"],
  ["stock, with a dead peer", { peer: "absent" }, "atRisk qdeviceMissing"],
  ["stock, with a peer that is cut off", { peer: "notVoting" }, "atRisk peerNotVoting"],
  ["stock, where nodes keep the vote", { keepsVote: true }, "unknown"],
  ["a daemon with findings", { told: ofToday, peer: "absent" }, "atRisk split"],
  ["an earlier release", { told: ofEarlier, peer: "absent" }, "atRisk qdeviceMissing"],
  ["an earlier release that alone sees a risk", { told: ofEarlier }, "atRisk"],
  [
    "a daemon that misses where the arbitrator is",
    { told: health("ok", "", []), arbitratorOn: 2 },
    "atRisk arbitratorOnNode",
  ],
  [
    "a daemon that knows it",
    { told: health("atRisk", "", [arbitratorOnNode(2)]), arbitratorOn: 2 },
    "atRisk arbitratorOnNode",
  ],
])("the cluster under %s", (_, given, expected) => {
  expect(judged(given)).toBe(expected);
});

test.each([
  ["192.0.2.2", 2],
  ["127.0.1.1", 1],
  ["192.0.2.9", undefined],
])("an arbitrator at %s is on node %s", async (address, nodeId) => {
  expect(await findHostNode(CONFIG, [address], 1, 30_000)).toBe(nodeId);
});

test.each<[Health["level"], Mark, number, RegExp]>([
  ["ok", "warn", 0, /^Verdict: OK\. .*See 1 warning above\.$/],
  ["ok", "RISK", 3, /^Verdict: AT RISK\. .*see RISK above\.$/],
  ["atRisk", "ok", 3, /^Verdict: AT RISK\. .*Summary\.$/],
  ["unknown", "ok", 0, /^Verdict: NOT KNOWN\. .*Summary\.$/],
  ["unknown", "RISK", 3, /^Verdict: AT RISK\. .*see RISK above\.$/],
  [
    "ok",
    "FAIL",
    1,
    /^Verdict: BROKEN\. .*"port".*earlier connection, which a restart would end\.$/,
  ],
])("the verdict on a cluster that is %s, after %s", (level, mark, exitCode, text) => {
  const [now, later] = [new Transcript(() => undefined), new Transcript(() => undefined)];
  now.report(mark, "port", "");
  const live = { connected: true, health: health(level, "Summary.", []) };
  expect(verdictOf({ live, now, later, file: "f", wasTried: false })).toEqual({
    exitCode,
    text: expect.stringMatching(text),
  });
});
