import { existsSync } from "node:fs";
import { showStatus, type InquiryOptions } from "../control/inquiry-commands.js";
import type { NodeSnapshot } from "../observe/snapshot/snapshot.js";

const CONF_FILE = "/etc/corosync/corosync.conf";

/** Most hosts that get here are arbitrators, which need not load corosync's libraries. */
async function askCorosync(): Promise<NodeSnapshot | undefined> {
  if (!existsSync(CONF_FILE)) return undefined;
  const { judgeWithoutDaemon } = await import("../doctor/without-daemon.js");
  return judgeWithoutDaemon(CONF_FILE);
}

export function status(options: InquiryOptions): Promise<number> {
  return showStatus(options, askCorosync);
}
