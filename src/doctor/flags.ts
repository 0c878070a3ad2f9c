/** The flags that qdevice runs with, and those that it would start with now. */
import { readFile } from "node:fs/promises";
import { AlertThread } from "../observe/alerts/thread.js";
import { errorMessage } from "../pure/errors.js";
import { shellWord, withFullStop } from "../pure/words.js";
import { QDEVICE_DEFAULTS, type QdeviceSettings } from "../qdevice/settings.js";
import { FLAGS_VARIABLE, flagsIn, readDefaultsFiles } from "./defaults-file.js";
import { splitWords } from "./environment-file.js";
import { Break, type Report, within } from "./steps.js";

export interface Flags {
  /** The running daemon's. If systemd started none, they are those of the next start. */
  readonly running: QdeviceSettings;
  /** Or why qdevice would not start. */
  readonly next: QdeviceSettings | Break;
  readonly warnings: readonly string[];
}

/** Throws if qdevice would not start with these. */
export type ParseFlags = (flags: readonly string[]) => QdeviceSettings;

/** The daemon writes its name over its command line, but its environment stays as systemd made it. */
async function serviceFlagsOf(pidFile: string): Promise<string[] | undefined> {
  try {
    const folder = `/proc/${Number.parseInt(await readFile(pidFile, "utf8"))}`;
    if (!(await readFile(`${folder}/comm`, "utf8")).startsWith("corosync-qdevic")) return undefined;
    const entries = (await readFile(`${folder}/environ`, "utf8")).split("\0");
    const valueOf = (name: string): string | undefined =>
      entries.find((entry) => entry.startsWith(`${name}=`))?.slice(name.length + 1);
    const value = valueOf(FLAGS_VARIABLE);
    return value === undefined && !valueOf("INVOCATION_ID") ? undefined : splitWords(value ?? "");
  } catch {
    return undefined;
  }
}

function inWords(flags: readonly string[]): string {
  return flags.length === 0 ? "no flags" : flags.map(shellWord).join(" ");
}

/** Throws if the flags on disk are wrong, and no daemon runs whose own could stand in. */
export async function readFlags(parse: ParseFlags): Promise<Flags> {
  const files = await readDefaultsFiles("corosync-qdevice");
  const path = files.findLast(({ variables }) => variables.has(FLAGS_VARIABLE))?.path;
  const onDisk = flagsIn(files);
  const warnings = files.flatMap(({ path, variables, remarks }) => [
    ...remarks,
    ...[...variables.keys()]
      .filter((name) => name !== FLAGS_VARIABLE && /qdevice|qnetd|^opt/i.test(name))
      .map((name) => `${path} sets ${name}, but the service reads only ${FLAGS_VARIABLE}.`),
  ]);
  let next: Flags["next"];
  try {
    next = parse(onDisk);
    warnings.push(...next.warnings);
  } catch (error) {
    const why = errorMessage(error).trimEnd();
    next = new Break("flags", `qdevice would not start with ${FLAGS_VARIABLE} in ${path}:\n${why}`);
  }
  const { lockFile } = next instanceof Break ? QDEVICE_DEFAULTS : next;
  const inUse =
    (await serviceFlagsOf(lockFile)) ?? (await serviceFlagsOf(QDEVICE_DEFAULTS.lockFile));
  if (inUse === undefined) {
    if (next instanceof Break) throw new Error([next.message, ...warnings].join("\n"));
    return { running: next, next, warnings };
  }
  if (inWords(inUse) !== inWords(onDisk)) {
    const next = `${path ?? "no file"} gives it ${path ? inWords(onDisk) : "any"}`;
    const unless = path ? "" : " Only a drop-in of its unit can keep them at the next restart.";
    warnings.push(`qdevice runs with ${inWords(inUse)}, but now ${next}.${unless}`);
  }
  return { running: parse(inUse), next, warnings };
}

/** Those of the next start, or the running ones if it would fail. */
export function settingsToTry({ running, next }: Flags): QdeviceSettings {
  return next instanceof Break ? running : next;
}

/** Gives the settings of the next start, having tried what that reads before it attaches. */
export async function examineNextFlags({ next }: Flags, waitMs: number): Promise<QdeviceSettings> {
  if (next instanceof Break) throw next;
  const { alertsFile } = next;
  if (alertsFile === undefined) return next;
  const late = new Error("reading it does not end.");
  await within(waitMs, new AlertThread().read(alertsFile), late).catch((error: unknown) => {
    const why = withFullStop(errorMessage(error));
    throw new Break(
      "flags",
      `qdevice would not start with --alerts ${alertsFile}: ${why} Mend the file, or remove the flag.`,
    );
  });
  return next;
}

export function reportFlags({ warnings }: Flags, report: Report): void {
  for (const warning of warnings) report("warn", "flags", warning);
}
