import { QDEVICE_TABLE, type QdeviceSettings } from "../qdevice/settings.js";
import { parseDaemonFlags } from "./daemon-flags.js";

const USAGE = "[-dfh] [-S option=value[,option2=value2,...]]";

/** Throws `FlagsExit` when no daemon should start. */
export function parseQdeviceFlags(args: readonly string[]): QdeviceSettings {
  return parseDaemonFlags({ name: "corosync-qdevice", usage: USAGE, table: QDEVICE_TABLE }, args);
}
