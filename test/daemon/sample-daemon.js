// The smallest daemon that runs under runDaemon. BEHAVIOUR picks a way to misbehave.
import process from "node:process";
import { setImmediate } from "node:timers";
import { flagsOrExit } from "../../dist/cli/daemon-flags.js";
import { parseQdeviceFlags } from "../../dist/cli/qdevice-flags.js";
import { Child } from "../../dist/runtime/child.js";
import { runDaemon } from "../../dist/daemon/run.js";

const behaviour = process.env.BEHAVIOUR;

await runDaemon("corosync-qdevice", flagsOrExit(parseQdeviceFlags), async ({ log }) => {
  if (behaviour === "fail-to-start") throw new Error("The port is taken");
  if (behaviour === "stubborn-child") {
    const argv = ["/bin/sh", "-c", 'trap "" TERM; sleep 600'];
    new Child({ argv, env: process.env, timeoutMs: 600_000, outputBytesMax: 0 });
  }
  log.info("Sample started");
  return {
    commands: {
      status: () => `pid ${process.pid}\n`,
      flood: () => {
        for (let line = 0; line < 4000; line++) log.info("x".repeat(1000));
        return "flooded";
      },
      speak: () => {
        log.debug("A detail");
        log.info("long".repeat(20_000));
        log.info("The end");
        return "";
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
