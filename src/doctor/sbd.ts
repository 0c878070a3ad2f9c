import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import { type DefaultsFile, readDefaultsFiles } from "./defaults-file.js";
import type { Report } from "./steps.js";

const DEFAULT_WATCHDOG_TIMEOUT = "5";
/** The room that the advice leaves above `sync_timeout`. */
const MARGIN_SECONDS = 5;
const UNIT_MS: Readonly<Record<string, number>> = {
  "": 1000,
  s: 1000,
  sec: 1000,
  ms: 1,
  msec: 1,
  m: 60_000,
  min: 60_000,
};

/** Corosync's services pause while it waits for the vote, and SBD may take that for a hang. */
export function sbdWarning(
  { path, variables }: Pick<DefaultsFile, "path" | "variables">,
  syncTimeoutMs: number,
): string | undefined {
  const text = variables.get("SBD_WATCHDOG_TIMEOUT") || DEFAULT_WATCHDOG_TIMEOUT;
  const [, digits, unit = ""] = /^(\d+)\s*([a-z]*)$/.exec(text.toLowerCase()) ?? [];
  const watchdogMs = Number(digits) * Number(UNIT_MS[unit]);
  const advised = `${Math.ceil(syncTimeoutMs / 1000) + MARGIN_SECONDS} s or more`;
  if (variables.get("SBD_DEVICE")) {
    return (
      `${path} names a disk, whose header sets SBD's watchdog timeout. It must outlast ` +
      `sync_timeout (${syncTimeoutMs} ms): check that \`sbd -d DEVICE dump\` shows ${advised}.`
    );
  }
  if (Number.isNaN(watchdogMs)) {
    return `SBD_WATCHDOG_TIMEOUT in ${path} is ${JSON.stringify(text)}, which is not a time. Set it to ${advised}.`;
  }
  if (watchdogMs > syncTimeoutMs) return undefined;
  return (
    `SBD's watchdog timeout (${watchdogMs / 1000} s) does not outlast sync_timeout ` +
    `(${syncTimeoutMs} ms), so SBD may reset a node that is waiting for the vote. If SBD is in ` +
    `use, set SBD_WATCHDOG_TIMEOUT in ${path} to ${advised}, and keep Pacemaker's ` +
    "stonith-watchdog-timeout above that."
  );
}

export async function examineSbd({ syncTimeoutMs }: DeviceConfig, report: Report): Promise<void> {
  for (const file of await readDefaultsFiles("sbd")) {
    const warnings = [file.remarks, sbdWarning(file, syncTimeoutMs) ?? []].flat();
    for (const warning of warnings) report("warn", "configuration", warning);
  }
}
