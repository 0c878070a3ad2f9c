/** Walks the path from corosync to the vote, and stops at the first break. It only ever reads. */
import type { QdeviceSettings } from "../qdevice/settings.js";
import { examineCertificate } from "./certificate.js";
import { examineFile, examineRunning } from "./configuration.js";
import { CorosyncReader } from "./corosync.js";
import { readDefaultsFiles } from "./defaults-file.js";
import { askDaemon, examineJoining, examineVote } from "./membership.js";
import { examineNetwork } from "./network.js";
import { sbdWarning } from "./sbd.js";
import { Break, type Report } from "./steps.js";

export interface Examination {
  readonly confFile: string;
  readonly settings: QdeviceSettings;
  /** The limit on each wait. */
  readonly waitMs: number;
}

async function walk({ confFile, settings, waitMs }: Examination, report: Report): Promise<void> {
  const corosync = new CorosyncReader(waitMs);
  const cmap = await corosync.cmap().catch(async (error: unknown) => {
    // The file is the usual reason why corosync is not running.
    await examineFile(confFile, undefined, settings, report);
    throw error;
  });
  report("ok", "corosync", "It is running and answers.");

  await examineFile(confFile, cmap, settings, report);
  const config = await examineRunning(cmap, settings, report, waitMs);
  for (const file of await readDefaultsFiles("sbd")) {
    const warning = sbdWarning(file, config.syncTimeoutMs);
    if (warning !== undefined) report("warn", "configuration", warning);
  }
  const secureContext = await examineCertificate(config, settings, report);
  await examineNetwork({ config, settings, secureContext, waitMs }, report);

  const daemon = await askDaemon(settings.localSocketFile, waitMs);
  examineJoining(daemon, config, report);
  examineVote(daemon, await corosync.votes(), report);
}

/** Whether the whole path works. Blocked calls may outlast this, so exit afterwards. */
export async function examine(examination: Examination, report: Report): Promise<boolean> {
  try {
    await walk(examination, report);
    return true;
  } catch (error) {
    if (!(error instanceof Break)) throw error;
    report("FAIL", error.step, error.message);
    return false;
  }
}
