#!/usr/bin/env node
import { runDaemon } from "../daemon/run.js";
import { flagsOrExit } from "./daemon-flags.js";
import { parseQnetdFlags } from "./qnetd-flags.js";
import { guardProgram } from "../runtime/guard.js";

guardProgram("corosync-qnetd", 1);
const settings = flagsOrExit(parseQnetdFlags);
await runDaemon("corosync-qnetd", settings, async (context) => {
  const { startQnetd } = await import("../qnetd/daemon.js");
  return startQnetd(settings, context);
});
