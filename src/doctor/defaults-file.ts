import { readFile } from "node:fs/promises";
import { splitCommand } from "../corosync-conf/rules/split-command.js";

export interface DefaultsFile {
  readonly path: string;
  readonly variables: ReadonlyMap<string, string>;
}

export function parseVariables(text: string): Map<string, string> {
  const assignments = text.matchAll(/^\s*(?:export[ \t]+)?(\w+)[ \t]*=(.*)$/gm);
  return new Map(
    [...assignments].map(([, name = "", rest = ""]) => {
      const [, double, single] = /^\s*(?:"((?:\\.|[^"\\])*)"|'([^']*)')/.exec(rest) ?? [];
      return [name, double ?? single ?? rest.replace(/\s#.*/, "").trim()];
    }),
  );
}

/** A service's readable environment files, at Debian's place and at that of RHEL and SUSE. */
export async function readDefaultsFiles(service: string): Promise<DefaultsFile[]> {
  const files: DefaultsFile[] = [];
  for (const path of [`/etc/default/${service}`, `/etc/sysconfig/${service}`]) {
    const text = await readFile(path, "utf8").catch(() => undefined);
    if (text !== undefined) files.push({ path, variables: parseVariables(text) });
  }
  return files;
}

/** The flags that the service manager gives to qdevice. */
export async function qdeviceServiceFlags(): Promise<readonly string[]> {
  const files = await readDefaultsFiles("corosync-qdevice");
  const values = files.flatMap(({ variables }) => variables.get("COROSYNC_QDEVICE_OPTIONS") ?? []);
  return splitCommand(values.at(-1) ?? "").argv;
}
