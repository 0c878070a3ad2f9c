import { constants } from "node:os";
import { runDemo, type DemoOptions } from "../demo/demo.js";
import { runGroupDemo } from "../demo/group/demo.js";
import { SCENES } from "../demo/scenes.js";
import { errorMessage } from "../pure/errors.js";

const SIGNAL_EXIT_BASE = 128;

export interface DemoFlags extends Pick<DemoOptions, "handover"> {
  readonly group?: boolean;
}

export async function demo({ handover, group }: DemoFlags): Promise<void> {
  const interruption = new AbortController();
  // Not `once`: under npm a Ctrl-C arrives twice, and the second must not cut the clean-up short.
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      process.exitCode = SIGNAL_EXIT_BASE + constants.signals[name];
      interruption.abort();
    });
  }
  const { signal: interrupted } = interruption;
  try {
    const options = { handover, print: console.log, interrupted };
    await (group ? runGroupDemo(options) : runDemo({ ...options, scenes: SCENES }));
  } catch (error) {
    if (interrupted.aborted) return;
    console.error(`\nThe demo failed. ${errorMessage(error)}`);
    process.exitCode = 1;
  }
}
