export const QNETD_SOCKET_FILE = "/var/run/corosync-qnetd/corosync-qnetd.sock";
export const QDEVICE_SOCKET_FILE = "/var/run/corosync-qdevice/corosync-qdevice.sock";

/** Linux's limit. Node would cut a longer path short without a word. */
export const SOCKET_PATH_BYTES_MAX = 107;
