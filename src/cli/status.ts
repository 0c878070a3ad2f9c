import { existsSync } from "node:fs";
import { showStatus, type InquiryOptions } from "../control/inquiry-commands.js";
import { COROSYNC_CONF } from "../corosync-conf/path.js";
import type { NodeSnapshot } from "../observe/snapshot/snapshot.js";

/** Most hosts that get here are arbitrators, which need not load corosync's libraries. */
async function askCorosync(): Promise<NodeSnapshot | undefined> {
  if (!existsSync(COROSYNC_CONF)) return undefined;
  const { judgeWithoutDaemon } = await import("../doctor/without-daemon.js");
  return judgeWithoutDaemon(COROSYNC_CONF);
}

export function status(options: InquiryOptions): Promise<number> {
  return showStatus(options, askCorosync);
}
