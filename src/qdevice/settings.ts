import { QDEVICE_SOCKET_FILE } from "../control/paths.js";
import {
  DAEMON_FLAG_DEFAULTS,
  LOCAL_SOCKET_TABLE,
  REPLIES_ARE_STREAMED,
  type DaemonFlags,
} from "../daemon/settings.js";
import {
  INT32_MAX,
  integer,
  oneOf,
  readSettings,
  setting,
  STORE_DIR,
  SWITCH,
  SWITCH_WORDS,
  TEXT,
  UINT32_MAX,
  type ValuesOf,
} from "../pure/setting-table.js";
import { DEFAULT_CONFIG_LIMITS as LIMITS } from "../corosync-conf/rules/limits.js";

const INTERVAL = integer(1, UINT32_MAX);
const HEURISTICS_TIME = integer(250, UINT32_MAX);
const MESSAGE_SIZE = integer(16);
const NO_WORKER = { noEffect: "heuristics need no worker process" };

/** Everything that `-S` sets. */
export const QDEVICE_TABLE = {
  lockFile: setting("lock_file", TEXT, "/var/run/corosync-qdevice/corosync-qdevice.pid"),
  localSocketFile: setting("local_socket_file", TEXT, QDEVICE_SOCKET_FILE),
  ...LOCAL_SOCKET_TABLE,
  ipcSendBytesMax: setting("ipc_max_send_size", integer(1024), 65_536, REPLIES_ARE_STREAMED),

  corosyncTriesMax: setting("max_cs_try_again", integer(1, INT32_MAX), 10),
  votequorumDeviceName: setting("votequorum_device_name", TEXT, "Qdevice"),
  masterWins: setting(
    "master_wins",
    oneOf<boolean | "model">({ ...SWITCH_WORDS, model: "model" }),
    "model",
  ),

  heuristicsTimeoutMsMin: setting(
    "heuristics_min_timeout",
    HEURISTICS_TIME,
    LIMITS.heuristicsTimeoutMsMin,
    {
      usuallyAtMost: "heuristics_max_timeout",
    },
  ),
  heuristicsTimeoutMsMax: setting(
    "heuristics_max_timeout",
    HEURISTICS_TIME,
    LIMITS.heuristicsTimeoutMsMax,
  ),
  heuristicsIntervalMsMin: setting(
    "heuristics_min_interval",
    HEURISTICS_TIME,
    LIMITS.heuristicsIntervalMsMin,
    {
      usuallyAtMost: "heuristics_max_interval",
    },
  ),
  heuristicsIntervalMsMax: setting(
    "heuristics_max_interval",
    HEURISTICS_TIME,
    LIMITS.heuristicsIntervalMsMax,
  ),
  heuristicsExecsMax: setting("heuristics_max_execs", integer(1), LIMITS.heuristicsExecsMax),
  heuristicsUsePath: setting("heuristics_use_execvp", SWITCH, LIMITS.heuristicsUsePath),
  heuristicsProcessesMax: setting("heuristics_max_processes", integer(1), 160),
  heuristicsKillListIntervalMs: setting("heuristics_kill_list_interval", HEURISTICS_TIME, 5000),
  heuristicsIpcSendBuffersMax: setting(
    "heuristics_ipc_max_send_buffers",
    integer(10),
    128,
    NO_WORKER,
  ),
  heuristicsIpcBytesMax: setting(
    "heuristics_ipc_max_send_receive_size",
    integer(1024),
    4096,
    NO_WORKER,
  ),

  nssDbDir: setting("net_nss_db_dir", STORE_DIR, "/etc/corosync/qdevice/net/nssdb"),
  qnetdCommonName: setting("net_nss_qnetd_cn", TEXT, "Qnetd Server"),
  certNickname: setting("net_nss_client_cert_nickname", TEXT, "Cluster Cert"),
  initialReceiveBytesMax: setting("net_initial_msg_receive_size", MESSAGE_SIZE, 32_768),
  initialSendBytesMax: setting("net_initial_msg_send_size", MESSAGE_SIZE, 32_768, {
    noEffect: "each message is given the room that it needs",
  }),
  sendBytesMin: setting("net_min_msg_send_size", MESSAGE_SIZE, 32_768),
  receiveBytesMax: setting("net_max_msg_receive_size", MESSAGE_SIZE, 16_777_216),
  sendBuffersMax: setting("net_max_send_buffers", integer(2), 10),
  heartbeatMsMin: setting("net_heartbeat_interval_min", INTERVAL, LIMITS.heartbeatMsMin, {
    usuallyAtMost: "net_heartbeat_interval_max",
  }),
  heartbeatMsMax: setting("net_heartbeat_interval_max", INTERVAL, LIMITS.heartbeatMsMax),
  connectTimeoutMsMin: setting("net_min_connect_timeout", INTERVAL, LIMITS.connectTimeoutMsMin, {
    usuallyAtMost: "net_max_connect_timeout",
  }),
  connectTimeoutMsMax: setting("net_max_connect_timeout", INTERVAL, LIMITS.connectTimeoutMsMax),
  testAlgorithmEnabled: setting("net_test_algorithm_enabled", SWITCH, LIMITS.testAlgorithmEnabled),
};

export type QdeviceSettings = DaemonFlags & ValuesOf<typeof QDEVICE_TABLE>;

export const QDEVICE_DEFAULTS: QdeviceSettings = {
  ...DAEMON_FLAG_DEFAULTS,
  ...readSettings(QDEVICE_TABLE, []).values,
};
