/** The files from which systemd gives a service its environment. */
import { execFile } from "node:child_process";
import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import { errorCode, isMissingFile, systemErrorText } from "../pure/errors.js";
import { SYSTEM_PATH } from "../runtime/system-path.js";
import { type Dialect, parseEnvironment, splitWords } from "./environment-file.js";

export const FLAGS_VARIABLE = "COROSYNC_QDEVICE_OPTIONS";
/** Ten times SBD's file, with all its comments. */
const FILE_BYTES_MAX = 64 * 1024;
const REMARKS_MAX = 8;
const VERSION_WAIT_MS_MAX = 5000;
const FIRST_WITH_SHORT_COMMENTS = 254;

export interface DefaultsFile {
  readonly path: string;
  readonly variables: ReadonlyMap<string, string>;
  /** Each begins with the path. */
  readonly remarks: readonly string[];
}

/** For a file of another host, whose systemd is taken to be a recent one. */
export function parseVariables(text: string): ReadonlyMap<string, string> {
  return parseEnvironment(Buffer.from(text), { commentsContinue: false }).variables;
}

/** Asks for systemd's version only if that makes a difference to this file. */
export async function dialectFor(file: Buffer): Promise<Dialect> {
  if (!/[#;].*\\[\r\n]/.test(file.toString("latin1"))) return { commentsContinue: false };
  const options = { env: { PATH: SYSTEM_PATH }, timeout: VERSION_WAIT_MS_MAX };
  const answer = await promisify(execFile)("systemctl", ["--version"], options).catch(() => null);
  const version = Number(/^systemd (\d+)/.exec(answer?.stdout ?? "")?.[1]);
  return { commentsContinue: version < FIRST_WITH_SHORT_COMMENTS };
}

/** Undefined if there is no such file. */
export async function readDefaultsFile(path: string): Promise<DefaultsFile | undefined> {
  const unread = (why: string): DefaultsFile => ({
    path,
    variables: new Map(),
    remarks: [`${path} is taken to be empty: ${why}`],
  });
  let file: Buffer;
  try {
    file = await buffer(createReadStream(path, { end: FILE_BYTES_MAX }));
  } catch (error) {
    if (isMissingFile(error)) return undefined;
    const remedy = errorCode(error) === "EACCES" ? " Run this as root." : "";
    return unread(`${systemErrorText(error)}.${remedy}`);
  }
  if (file.length > FILE_BYTES_MAX) return unread(`it is over ${FILE_BYTES_MAX} bytes.`);
  const { variables, remarks } = parseEnvironment(file, await dialectFor(file));
  const shown = remarks.slice(0, REMARKS_MAX).map(({ line, text }) => `${path}:${line}: ${text}`);
  return { path, variables, remarks: shown };
}

/** At Debian's place, and at that of RHEL and SUSE. The later one overrides. */
export async function readDefaultsFiles(service: string): Promise<DefaultsFile[]> {
  const paths = [`/etc/default/${service}`, `/etc/sysconfig/${service}`];
  return (await Promise.all(paths.map(readDefaultsFile))).filter((file) => file !== undefined);
}

export function flagsIn(
  files: readonly Pick<DefaultsFile, "variables">[],
  variable: string = FLAGS_VARIABLE,
): string[] {
  const values = files.flatMap(({ variables }) => variables.get(variable) ?? []);
  return splitWords(values.at(-1) ?? "");
}

/** The flags that the service manager gives to qdevice. */
export async function qdeviceServiceFlags(): Promise<readonly string[]> {
  return flagsIn(await readDefaultsFiles("corosync-qdevice"));
}
