// The smallest daemon that runs under runDaemon. BEHAVIOUR picks a way to misbehave.
import process from "node:process";
import { setImmediate } from "node:timers";
import { flagsOrExit } from "../../dist/cli/daemon-flags.js";
import { parseQdeviceFlags } from "../../dist/cli/qdevice-flags.js";
import { runDaemon } from "../../dist/runtime/daemon.js";

const behaviour = process.env.BEHAVIOUR;

await runDaemon("corosync-qdevice", flagsOrExit(parseQdeviceFlags), async ({ log }) => {
  if (behaviour === "fail-to-start") throw new Error("The port is taken");
  log.info("Sample started");
  return {
    commands: {
      status: () => `pid ${process.pid}\n`,
      flood: () => {
        for (let line = 0; line < 4000; line++) log.info("x".repeat(1000));
        return "flooded";
      },
      crash: () => {
        setImmediate(() => JSON.parse("{"));
        return "";
      },
    },
    stop: async () => {
      if (behaviour === "hang-on-stop") await new Promise(() => {});
      log.info("Sample stopped");
    },
  };
});
