import { expect, test } from "vitest";
import { health } from "../../../src/observe/snapshot/health.js";
import { finding } from "../../../src/pure/finding.js";
import { QdeviceAlerts } from "../../../src/qdevice/status/alerts.js";
import { nodeOfArbitrator } from "../../../src/qdevice/status/arbitrator-host.js";
import { Headlines } from "../../../src/qdevice/status/headline.js";
import { idleHealth } from "../../../src/qdevice/status/idle-health.js";
import { VerdictChanges } from "../../../src/qdevice/status/verdict-watch.js";

const found = (code: string) => finding("critical", code, `${code}.`, "Mend it.");
const WELL = health("ok", "Well.", []);
const PEER_GONE = health("atRisk", "At risk.", [found("qdeviceMissing")]);

test("the log and the alerts hear once of a verdict that lasts, and of its end", () => {
  const changes = new VerdictChanges();
  const starting = health("unknown", "Not known.", [found("starting")]);
  const looks = [starting, starting, WELL, WELL, PEER_GONE, WELL, WELL];
  expect(looks.flatMap((it) => changes.look(it) ?? [])).toEqual([]);

  const events = [PEER_GONE, PEER_GONE, PEER_GONE, WELL, WELL].flatMap(
    (it) => changes.look(it) ?? [],
  );
  expect(events.map(({ level, message }) => `${level} ${message}`)).toEqual([
    "warn At risk. qdeviceMissing. Mend it.",
    "info Well.",
  ]);
  const alerts = new QdeviceAlerts();
  alerts.configure(new Map(), 1);
  expect(events.flatMap((event) => alerts.step(event))).toMatchObject([
    { name: "castvote-finding", value: "qdeviceMissing", reason: "qdeviceMissing. Mend it." },
    { name: "castvote-finding", value: "qdeviceMissing-cleared", reason: "Well." },
  ]);
});

test("a headline counts from when its cause was first seen", () => {
  const headlines = new Headlines();
  const since = [PEER_GONE, PEER_GONE, WELL, PEER_GONE].map(
    (it, at) => headlines.of(it, null, `t${at}`).since,
  );
  expect(since).toEqual(["t0", "t0", null, "t3"]);
});

test.each([
  ["a pair", 2, [1, 2], 2, "atRisk"],
  ["a pair with two_node", 2, [1, 2], 1, "ok"],
  ["three nodes", 3, [1, 2, 3], 2, "ok"],
  ["one of a pair", 2, [1], 2, "down"],
])("without a device, %s is judged by corosync's count", (_, count, present, quorum, level) => {
  const nodes = Array.from({ length: count }, (_, at) => ({ block: "", nodeId: at + 1, votes: 1 }));
  const members = present.map((nodeId) => ({ nodeId, votes: 1, device: "absent" as const }));
  const verdict = idleHealth([found("noDevice")], {
    ...{ cmap: new Map(), nodes, nodeId: 1, totalVotes: present.length },
    quorate: present.length >= quorum,
    tally: { quorum, deviceVotes: 0, members },
  });
  expect(verdict.level).toBe(level);
  expect(verdict.findings.map(({ code }) => code)).not.toContain("qdeviceMissing");
});

test.each([
  ["B.example", undefined, 2],
  ["arbiter", "192.0.2.2", 2],
  ["arbiter", "192.0.2.9", undefined],
  ["localhost", "127.0.0.1", undefined],
  ["127.0.1.1", "127.0.1.1", undefined],
  ["tunnel", "127.0.0.1", undefined],
  ["b.example", "127.0.1.1", 2],
  ["b.example", "::1", 2],
  ["unlisted.example", "127.0.1.1", 1],
])("host %s at %s is on node %s", (host, address, nodeId) => {
  const nodeHosts = [
    { nodeId: 1, hosts: ["localhost"] },
    { nodeId: 2, hosts: ["b.example", "192.0.2.2"] },
  ];
  expect(nodeOfArbitrator({ host, nodeHosts } as never, address ? [address] : [], 1)).toBe(nodeId);
});
