import { QNETD_SOCKET_FILE } from "../control/paths.js";
import { DEFAULT_PORT, type TlsMode } from "../protocol/values.js";
import {
  DAEMON_FLAG_DEFAULTS,
  LOCAL_SOCKET_TABLE,
  REPLIES_ARE_STREAMED,
  type DaemonFlags,
} from "../daemon/settings.js";
import {
  decimal,
  INT32_MAX,
  integer,
  oneOf,
  readSettings,
  setting,
  SWITCH,
  TEXT,
  UINT32_MAX,
  type ValuesOf,
} from "../pure/setting-table.js";
import type { Policy } from "./core/policy.js";

const INTERVAL = integer(1, UINT32_MAX);
const MESSAGE_SIZE = integer(16);

/** Everything that `-S` sets. */
export const QNETD_TABLE = {
  // Stock's 10 makes nodes wait for SYN retries when all of them return after a restart.
  listenBacklog: setting("listen_backlog", integer(1, INT32_MAX), 4096),
  clientSendBuffersMax: setting("max_client_send_buffers", integer(2), 32),
  clientSendBytesMax: setting("max_client_send_size", MESSAGE_SIZE, 32_768),
  clientReceiveBytesMax: setting("max_client_receive_size", MESSAGE_SIZE, 32_768),
  nssDbDir: setting("nss_db_dir", TEXT, "/etc/corosync/qnetd/nssdb"),
  certNickname: setting("cert_nickname", TEXT, "QNetd Cert"),
  heartbeatMsMin: setting("heartbeat_interval_min", INTERVAL, 1000, {
    atMost: "heartbeat_interval_max",
  }),
  heartbeatMsMax: setting("heartbeat_interval_max", INTERVAL, 120_000),
  dpdEnabled: setting("dpd_enabled", SWITCH, true),
  dpdIntervalCoefficient: setting("dpd_interval_coefficient", decimal(1, 1000), 1.5),
  dpdInterval: setting<string | undefined>("dpd_interval", TEXT, undefined, {
    noEffect: "dpd_interval_coefficient replaced it",
  }),
  keepActivePartitionTieBreaker: setting("keep_active_partition_tie_breaker", SWITCH, false),
  handover: setting("handover", oneOf({ safe: "safe", immediate: "immediate" }), "safe"),
  shortHolds: setting("short_holds", SWITCH, true),
  etcdCompaction: setting("etcd_compaction", SWITCH, true),
  lockFile: setting("lock_file", TEXT, "/var/run/corosync-qnetd/corosync-qnetd.pid"),
  localSocketFile: setting("local_socket_file", TEXT, QNETD_SOCKET_FILE),
  ...LOCAL_SOCKET_TABLE,
  ipcSendBytesMax: setting("ipc_max_send_size", integer(1024), 10_485_760, REPLIES_ARE_STREAMED),
};

export interface EtcdSettings {
  /** Each is a scheme, a host and a port, such as `https://a:2379`. */
  readonly urls: readonly string[];
  /** Ends in a slash. */
  readonly prefix: string;
  readonly caFile?: string | undefined;
  readonly certFile?: string | undefined;
  readonly keyFile?: string | undefined;
  readonly user?: string | undefined;
  readonly passwordFile?: string | undefined;
  /** Whether to drop etcd's old revisions, which are those of its other users too. By default, yes. */
  readonly compacts?: boolean | undefined;
}

export interface GroupSettings {
  readonly etcd: EtcdSettings;
  /** Where the other members reach this one. */
  readonly advertise: { readonly host: string; readonly port: number };
}

export interface QnetdSettings extends DaemonFlags, ValuesOf<typeof QNETD_TABLE> {
  /** Undefined means both. */
  readonly addressFamily: 4 | 6 | undefined;
  /** Undefined means every address. */
  readonly listenAddress: string | undefined;
  readonly port: number;
  readonly tls: TlsMode;
  readonly clientCertRequired: boolean;
  /** 0 means no limit. */
  readonly clientsMax: number;
  /** Undefined for a single arbitrator. */
  readonly group?: GroupSettings | undefined;
}

export const QNETD_DEFAULTS: QnetdSettings = {
  ...DAEMON_FLAG_DEFAULTS,
  ...readSettings(QNETD_TABLE, []).values,
  addressFamily: undefined,
  listenAddress: undefined,
  port: DEFAULT_PORT,
  tls: "on",
  clientCertRequired: true,
  clientsMax: 0,
};

export function checksCertificates({ tls, clientCertRequired }: QnetdSettings): boolean {
  return tls !== "off" && clientCertRequired;
}

export function policyOf(settings: QnetdSettings): Policy {
  return {
    tls: settings.tls,
    clientCertRequired: settings.clientCertRequired,
    // The protocol has 32 bits for each.
    requestBytesMax: Math.min(settings.clientReceiveBytesMax, UINT32_MAX),
    replyBytesMax: Math.min(settings.clientSendBytesMax, UINT32_MAX),
    heartbeatMinMs: settings.heartbeatMsMin,
    heartbeatMaxMs: settings.heartbeatMsMax,
    silentHeartbeatsMax: settings.dpdEnabled ? settings.dpdIntervalCoefficient : Infinity,
    keepActive: settings.keepActivePartitionTieBreaker,
    handover: settings.handover,
    shortHolds: settings.shortHolds,
  };
}
