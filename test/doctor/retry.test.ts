import { once } from "node:events";
import type { Socket } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { serveControl } from "../../src/control/server.js";
import { askDaemon, examineJoining } from "../../src/doctor/membership.js";
import { encode } from "../../src/protocol/codec.js";
import { ERRORS } from "../../src/protocol/messages.js";
import type { DeviceConfig } from "../../src/corosync-conf/rules/device-config.js";
import { QDEVICE_DEFAULTS } from "../../src/qdevice/settings.js";
import { scratchFolder } from "../control/harness.js";
import { fakeLog } from "../observe/http-support.js";
import { listen } from "../support/listen.js";
import { findingsOf } from "./support.js";
import { startMemoryDaemon } from "../support/memory-daemon.js";

const log = fakeLog();

test("a refusal is still named in the middle of the next attempt", async () => {
  const { server, port } = await listen();

  const keys = { "quorum.device.net.tls": "off", "quorum.device.net.connect_timeout": "60000" };
  const settings = { ...QDEVICE_DEFAULTS, localSocketFile: join(scratchFolder(), "s") };
  const daemon = startMemoryDaemon({ port, keys, settings, log });
  onTestFinished(() => daemon.stop());

  /** Takes the node's next attempt as far as its init. */
  const greet = async () => {
    const [socket] = (await once(server, "connection")) as [Socket];
    await once(socket, "data");
    socket.write(encode({ type: "preinitReply", seq: 1, tls: "off", clientCertRequired: false }));
    await once(socket, "data");
    return socket;
  };
  (await greet()).write(encode({ type: "serverError", error: ERRORS.tieBreakerDiffers }));
  await greet();

  const control = await serveControl(settings, daemon.commands, log);
  onTestFinished(() => control.close());
  const view = await askDaemon(settings.localSocketFile, 30_000);
  const config = { host: "127.0.0.1", port } as DeviceConfig;
  expect(await findingsOf((report) => examineJoining(view, config, report))).toMatch(
    /^FAIL joining .*not connected to the arbitrator .*error 15: the tie_breaker differs/,
  );
  // An earlier release has no such finding.
  const earlier = { ...view, health: undefined };
  expect(await findingsOf((report) => examineJoining(earlier, config, report))).toMatch(
    /^FAIL joining .*: Connecting .*error 15: the tie_breaker differs/,
  );
});
