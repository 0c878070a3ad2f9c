#!/usr/bin/env node
import { setFlagsFromString } from "node:v8";
import { runDaemon } from "../daemon/run.js";
import type { CorosyncEvent } from "../qdevice/corosync/corosync.js";
import { flagsOrExit } from "./daemon-flags.js";
import { parseQdeviceFlags } from "./qdevice-flags.js";
import { guardProgram } from "../runtime/guard.js";

// A few messages a second need no optimising compiler, and running one costs megabytes.
setFlagsFromString("--max-optimized-bytecode-size=0");
setFlagsFromString("--no-maglev");

guardProgram("corosync-qdevice", 1);
const settings = flagsOrExit(parseQdeviceFlags);
await runDaemon("corosync-qdevice", settings, async (context) => {
  const { NativeCorosync } = await import("../qdevice/corosync/native.js");
  const { startQdevice } = await import("../qdevice/daemon.js");
  const { followAsService } = await import("../qdevice/service.js");
  const translator =
    context.alerts && new (await import("../qdevice/status/alerts.js")).QdeviceAlerts();
  const follow = followAsService(context);
  class FollowedCorosync extends NativeCorosync {
    override start(listener: (event: CorosyncEvent) => void): void {
      super.start((event) => {
        listener(event);
        follow(event);
      });
    }
  }
  const corosync = new FollowedCorosync({
    deviceName: settings.votequorumDeviceName,
    masterWins: settings.masterWins === "model" ? undefined : settings.masterWins,
    tryAgainMax: settings.corosyncTriesMax,
  });
  return startQdevice(settings, corosync, context, translator);
});
