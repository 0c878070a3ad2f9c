import { expect, test } from "vitest";
import { EventStream } from "../../../src/observe/event-stream.js";
import { History } from "../../../src/observe/history.js";
import type { QdeviceStatus } from "../../../src/qdevice/status/source.js";
import { idleHealth } from "../../../src/qdevice/status/health.js";
import { metricsRoute } from "../../../src/qdevice/status/metrics.js";

test("a vote that goes with corosync counts as one loss", async () => {
  const events = new EventStream();
  const route = metricsRoute({
    events,
    history: new History(),
    snapshot: async () => ({ device: null, health: idleHealth("") }),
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
  let text = "";
  for await (const piece of await route.body(new URLSearchParams())) text += piece;
  expect(text.split("\n")).toContain("qdevice_vote_losses_total 1");
});
