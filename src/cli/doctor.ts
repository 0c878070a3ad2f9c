import { qdeviceServiceFlags } from "../doctor/defaults-file.js";
import { examine } from "../doctor/doctor.js";
import type { Report } from "../doctor/steps.js";
import { errorMessage } from "../pure/errors.js";
import { integer, parseValue } from "../pure/setting-table.js";
import { FlagsExit } from "./daemon-flags.js";
import { parseQdeviceFlags } from "./qdevice-flags.js";

const WAIT_SECONDS = integer(1, 600);

export interface DoctorOptions {
  readonly config: string;
  readonly wait: string;
  readonly S?: readonly string[];
}

const print: Report = (verdict, step, message) => {
  const head = `${verdict.padEnd(6)}${step.padEnd(15)}`;
  // Some of the text comes from certificates and from the network.
  const lines = message.split("\n").map((line) => line.replace(/\p{Cc}/gu, " "));
  console.log(head + lines.join(`\n${" ".repeat(head.length)}`));
};

/** Gives the exit status: 0 when the vote arrives, 1 at a break, 2 if nothing could be examined. */
export async function doctor({ config, wait, S = [] }: DoctorOptions): Promise<number> {
  try {
    const waitMs = 1000 * parseValue("--wait", WAIT_SECONDS, wait);
    const flags = [...(await qdeviceServiceFlags()), ...S.flatMap((list) => ["-S", list])];
    const settings = parseQdeviceFlags(flags);
    return (await examine({ confFile: config, settings, waitMs }, print)) ? 0 : 1;
  } catch (error) {
    const source = error instanceof FlagsExit ? "in -S or COROSYNC_QDEVICE_OPTIONS: " : "";
    console.error(`castvote doctor: ${source}${errorMessage(error).trimEnd()}`);
    return 2;
  }
}
