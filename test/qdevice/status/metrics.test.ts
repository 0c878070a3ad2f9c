import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { finding } from "../../../src/pure/finding.js";
import { expect, test } from "vitest";
import { EventStream } from "../../../src/observe/event-stream.js";
import { History } from "../../../src/observe/history.js";
import type { QdeviceStatus } from "../../../src/qdevice/status/source.js";
import { idleHealth } from "../../../src/qdevice/status/idle-health.js";
import { metricsRoute } from "../../../src/qdevice/status/metrics.js";

test("a node keeps its labels, and gives its findings, once corosync is gone", async () => {
  const device = {
    ...{ cluster: "lab", nodeId: 1, algorithm: "lms", link: {}, paths: [] },
    ...{ peers: { differences: [] }, heuristics: { commands: [] } },
  };
  const down = idleHealth([finding("critical", "corosyncDown", "", "")], undefined);
  const snapshots = [
    { device, health: { findings: [] } },
    { device: null, health: down },
  ];
  const route = metricsRoute({
    events: new EventStream(),
    history: new History(),
    snapshot: async () => snapshots.shift(),
    certificateExpiry: () => undefined,
  } as unknown as QdeviceStatus);
  await text(Readable.from(await route.body(new URLSearchParams())));
  const after = await text(Readable.from(await route.body(new URLSearchParams())));
  expect(after.split("\n")).toEqual(
    expect.arrayContaining([
      'qdevice_info{cluster="lab",node="1",algorithm="lms"} 1',
      'qdevice_finding{code="corosyncDown",severity="critical"} 1',
      "qdevice_active 0",
    ]),
  );
});

test("a vote that goes with corosync counts as one loss", async () => {
  const events = new EventStream();
  const route = metricsRoute({
    events,
    history: new History(),
    snapshot: async () => ({ device: null, health: idleHealth([], undefined) }),
    certificateExpiry: () => undefined,
  } as unknown as QdeviceStatus);
  for (const event of [
    { type: "vote", cast: true },
    { type: "corosync", attached: false },
    { type: "corosync", attached: false },
    { type: "corosync", attached: true },
    { type: "vote", cast: true },
  ]) {
    events.publish({ level: "info", message: "", ...event });
  }
  const metrics = await text(Readable.from(await route.body(new URLSearchParams())));
  expect(metrics.split("\n")).toContain("qdevice_vote_losses_total 1");
});
