/** Where corosync reads its configuration, unless it is told otherwise. */
export const COROSYNC_CONF = "/etc/corosync/corosync.conf";
