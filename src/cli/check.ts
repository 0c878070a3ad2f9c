import { formatFinding } from "../corosync-conf/check.js";
import { checkFile } from "../corosync-conf/file.js";
import { QDEVICE_TABLE } from "../qdevice/settings.js";
import { errorMessage } from "../pure/errors.js";
import { readSettings } from "../pure/setting-table.js";
import { command, counted } from "../pure/words.js";

const UNCHECKED =
  "Not checked, as they depend on the host: its place in the nodelist, name lookups, users, and the key and log files.";

/** Gives the exit status: 0 for a sound file, 1 for errors in it, 2 if it could not be checked. */
export async function check(
  file: string,
  settingLists: readonly string[],
  isForProxmox = false,
): Promise<number> {
  try {
    const limits = readSettings(QDEVICE_TABLE, settingLists).values;
    const { findings } = await checkFile(file, limits, isForProxmox ? "proxmoxWithHa" : undefined);
    const errorCount = findings.filter(({ severity }) => severity === "error").length;
    const verdict = errorCount === 0 ? "is sound" : `has ${counted(errorCount, "error")}`;
    const warningCount = findings.length - errorCount;
    const warnings = warningCount === 0 ? "" : `, with ${counted(warningCount, "warning")}`;
    const lines = findings.map((finding) => formatFinding(file, finding));
    // Scripts read standard output, which has only the findings and the verdict.
    if (errorCount === 0)
      console.error(
        `${UNCHECKED} On a node, ${command("corosync", "-t", "-c", file)} tries those.`,
      );
    const outcome = findings.some((it) => it.stopsCorosync)
      ? " Corosync will not start with it."
      : "";
    console.log([...lines, `${file} ${verdict}${warnings}.${outcome}`].join("\n"));
    return errorCount === 0 ? 0 : 1;
  } catch (error) {
    console.error(`castvote check: ${errorMessage(error)}`);
    return 2;
  }
}
