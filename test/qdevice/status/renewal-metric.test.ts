import { execFileSync } from "node:child_process";
import { expect, onTestFinished, test, vi } from "vitest";
import { EventStream } from "../../../src/observe/event-stream.js";
import { History } from "../../../src/observe/history.js";
import { RENEWING_MARK } from "../../../src/pki/dates.js";
import { expiryOf } from "../../../src/pki/expiry.js";
import { idleHealth } from "../../../src/qdevice/status/idle-health.js";
import { metricsRoute } from "../../../src/qdevice/status/metrics.js";
import type { QdeviceStatus } from "../../../src/qdevice/status/source.js";

const REQUEST = "req -x509 -newkey ed25519 -nodes -subj /CN=lab -days 10 -keyout -".split(" ");

test.each([
  [RENEWING_MARK, 4, 0],
  [RENEWING_MARK, 6, 1],
  ["Any other", 6, 0],
])("a certificate marked %j, on day %i of 10, gives renewal_due %i", async (mark, day, due) => {
  const made = execFileSync("openssl", [...REQUEST, "-addext", `nsComment=${mark}`], {
    stdio: "pipe",
  });
  const cert = made.toString().replace(/^[^]*(?=-----BEGIN CERT)/, "");
  vi.setSystemTime(Date.now() + day * 86_400_000);
  onTestFinished(() => void vi.useRealTimers());
  const route = metricsRoute({
    events: new EventStream(),
    history: new History(),
    snapshot: async () => ({ device: null, health: idleHealth([], undefined) }),
    certificateExpiry: () => expiryOf({ cert, ca: cert, key: "" }),
  } as unknown as QdeviceStatus);
  let text = "";
  for await (const piece of await route.body(new URLSearchParams())) text += piece;
  expect(text.split("\n")).toContain(`qdevice_certificate_renewal_due ${due}`);
});
