import { resolve } from "node:path";
import { COROSYNC_CONF } from "../corosync-conf/path.js";
import { examine } from "../doctor/doctor.js";
import { type ParseFlags, readFlags } from "../doctor/flags.js";
import type { Output } from "../doctor/transcript.js";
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

/** Some of the text comes from files, from certificates and from the network. */
function printable(text: string, indent: number = 0): string {
  const lines = text.split("\n").map((line) => line.replace(/\p{Cc}/gu, " "));
  return lines.join(`\n${" ".repeat(indent)}`);
}

const output: Output = {
  report: (mark, step, message) => {
    const head = `${mark.padEnd(6)}${step.padEnd(15)}`;
    console.log(head + printable(message, head.length));
  },
  say: (text) => console.log(`\n${printable(text, 2)}`),
};

/** Gives the exit status: that of the verdict, or 2 if nothing could be examined. */
export async function doctor({ config, wait, S = [] }: DoctorOptions): Promise<number> {
  try {
    const waitMs = 1000 * parseValue("--wait", WAIT_SECONDS, wait);
    const parse: ParseFlags = (flags) =>
      parseQdeviceFlags([...flags, ...S.flatMap((list) => ["-S", list])]);
    // A mistake in -S must not be laid at the file's door.
    parse([]);
    const [flags, isNamed] = [await readFlags(parse), resolve(config) !== COROSYNC_CONF];
    return await examine({ confFile: config, isNamed, flags, waitMs }, output);
  } catch (error) {
    const source = error instanceof FlagsExit ? "in -S or COROSYNC_QDEVICE_OPTIONS: " : "";
    console.error(`castvote doctor: ${source}${printable(errorMessage(error).trimEnd())}`);
    return 2;
  }
}
