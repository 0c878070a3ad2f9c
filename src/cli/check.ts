import { formatFinding } from "../corosync-conf/check.js";
import { checkFile } from "../corosync-conf/file.js";
import { QDEVICE_TABLE } from "../qdevice/settings.js";
import { errorMessage } from "../pure/errors.js";
import { readSettings } from "../pure/setting-table.js";
import { counted } from "../pure/words.js";

/** Gives the exit status: 0 for a sound file, 1 for errors in it, 2 if it could not be checked. */
export async function check(file: string, settingLists: readonly string[]): Promise<number> {
  try {
    const { findings } = await checkFile(file, readSettings(QDEVICE_TABLE, settingLists).values);
    const errorCount = findings.filter(({ severity }) => severity === "error").length;
    const verdict = errorCount === 0 ? "is sound" : `has ${counted(errorCount, "error")}`;
    const warningCount = findings.length - errorCount;
    const warnings = warningCount === 0 ? "" : `, with ${counted(warningCount, "warning")}`;
    const lines = findings.map((finding) => formatFinding(file, finding));
    console.log([...lines, `${file} ${verdict}${warnings}.`].join("\n"));
    return errorCount === 0 ? 0 : 1;
  } catch (error) {
    console.error(`castvote check: ${errorMessage(error)}`);
    return 2;
  }
}
