/** What the node daemon does about corosync when systemd runs it. */
import { readTimeoutMs } from "../corosync-conf/rules/device.js";
import type { DaemonContext } from "../daemon/run.js";
import type { CorosyncEvent } from "./corosync/corosync.js";

/** After `timeout` a frozen daemon has lost the vote anyway. Until then a restart could cost it. */
const FREEZE_IN_TIMEOUTS = 2;

const COROSYNC_GONE =
  "Stopping because corosync has ended, so that systemd starts both again. " +
  "To keep corosync down, use `systemctl stop corosync`.";

/** Returns a listener for corosync's events. It does nothing without systemd. */
export function followAsService({ service, fail }: DaemonContext): (event: CorosyncEvent) => void {
  let hasAttached = false;
  return (event) => {
    if (service === undefined) return;
    if (event.kind === "attached") hasAttached = true;
    if (event.kind === "attached" || event.kind === "cmap") {
      service.tolerateFreeze(FREEZE_IN_TIMEOUTS * readTimeoutMs(event.cmap));
    }
    // Corosync's unit has no Restart=, but our restart pulls it in through Requires=.
    // A corosync that never ran is waited for, since exiting would then repeat without end.
    if (event.kind === "detached" && event.exited && hasAttached) fail(COROSYNC_GONE, "urgent");
  };
}
