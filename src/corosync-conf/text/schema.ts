/** The blocks and keys that corosync 3.1 knows, and the values that its parser insists on. */
import { choiceInWords, type Finding, KeyReader } from "../rules/key-reader.js";
import { parseConfigVersion } from "../rules/device.js";
import { INT32_MAX, UINT32_MAX } from "../../pure/setting-table.js";

type Kind = "text" | "u64" | { readonly min: number; readonly max: number } | readonly string[];
type Keys = Readonly<Record<string, Kind>>;

const U8 = { min: 0, max: 255 };
const U32 = { min: 0, max: UINT32_MAX };
const YES_NO = ["yes", "no"];

function all(kind: Kind, names: string): Keys {
  return Object.fromEntries(names.split(/\s+/).map((name) => [name, kind]));
}

const LOGGER = all(
  "text",
  `to_stderr to_logfile to_syslog logfile logfile_priority syslog_facility syslog_priority
   debug timestamp tags subsys to_file syslog_level`,
);

const BLOCKS: Readonly<Record<string, Keys>> = {
  "": {},
  totem: {
    ...all(
      U32,
      `version nodeid threads token token_coefficient token_retransmit token_warning hold
       token_retransmits_before_loss_const join send_join consensus merge downcheck
       fail_recv_const seqno_unchanged_const rrp_token_expired_timeout rrp_problem_count_timeout
       rrp_problem_count_threshold rrp_problem_count_mcast_threshold
       rrp_autorecovery_check_timeout heartbeat_failures_allowed max_network_delay window_size
       max_messages miss_count_const knet_pmtud_interval knet_mtu knet_compression_threshold netmtu`,
    ),
    ...all(
      "text",
      `cluster_name cluster_uuid clear_node_high_bit secauth key keyfile link_mode rrp_mode transport
       block_unlisted_ips cancel_token_hold_on_retransmit ip_dscp`,
    ),
    config_version: "u64",
    knet_compression_level: { min: -INT32_MAX - 1, max: INT32_MAX },
    crypto_model: ["nss", "openssl"],
    knet_compression_model: ["zlib", "lz4", "lz4hc", "lzo2", "lzma", "bzip2", "zstd"],
    ip_version: ["ipv4", "ipv6", "ipv4-6", "ipv6-4"],
    crypto_cipher: ["none", "aes256", "aes192", "aes128"],
    crypto_hash: ["none", "md5", "sha1", "sha256", "sha384", "sha512"],
  },
  "totem.interface": {
    ...all(U8, "linknumber ttl knet_link_priority"),
    ...all(U32, "knet_ping_interval knet_ping_timeout knet_ping_precision knet_pong_count"),
    ...all("text", "ringnumber bindnetaddr mcastaddr broadcast knet_transport"),
    mcastport: { min: 0, max: 65_535 },
  },
  "totem.interface.member": { memberaddr: "text" },
  logging: { ...LOGGER, ...all("text", "fileline function_name blackbox") },
  "logging.logger_subsys": LOGGER,
  "logging.logging_daemon": { ...LOGGER, name: "text" },
  quorum: {
    ...all(U32, "expected_votes votes last_man_standing_window leaving_timeout"),
    ...all(
      U8,
      `two_node expected_votes_tracking allow_downscale wait_for_all auto_tie_breaker
       last_man_standing`,
    ),
    ...all("text", "provider auto_tie_breaker_node"),
  },
  // The node daemon's rules know the device's other keys.
  "quorum.device": { ...all(U32, "timeout sync_timeout votes"), master_wins: U8 },
  "quorum.device.net": {},
  "quorum.device.heuristics": {},
  nodelist: {},
  "nodelist.node": {
    ...all(U32, "nodeid quorum_votes"),
    ...all(
      "text",
      "name ring0_addr ring1_addr ring2_addr ring3_addr ring4_addr ring5_addr ring6_addr ring7_addr",
    ),
  },
  system: {
    ...all("text", "priority state_dir"),
    qb_ipc_type: ["native", "shm", "socket"],
    sched_rr: YES_NO,
    move_to_root_cgroup: [...YES_NO, "auto"],
    allow_knet_handle_fallback: YES_NO,
  },
  uidgid: all("text", "uid gid"),
  resources: { watchdog_timeout: U32, watchdog_device: "text" },
  ...Object.fromEntries(
    ["system", "process"]
      .flatMap((name) => [`resources.${name}`, `resources.${name}.memory_used`])
      .map((block) => [block, all("u64", "poll_period")]),
  ),
  "resources.system.load_15min": all("u64", "poll_period"),
  nozzle: all("text", "name ipaddr ipprefix macaddr"),
};

export const BLOCK_PATHS: readonly string[] = Object.keys(BLOCKS);
export const KEY_PATHS: readonly string[] = Object.entries(BLOCKS).flatMap(([block, keys]) =>
  Object.keys(keys).map((name) => `${block}.${name}`),
);
const KINDS: ReadonlyMap<string, Kind> = new Map(
  Object.entries(BLOCKS).flatMap(([block, keys]) =>
    Object.entries(keys).map(([name, kind]) => [`${block}.${name}`, kind] as const),
  ),
);

export function isKnownBlock(path: string): boolean {
  return BLOCK_PATHS.includes(path);
}

export function isNumber(path: string): boolean {
  const kind = KINDS.get(path) ?? "text";
  return kind !== "text" && !Array.isArray(kind);
}

/** The value as cmap would show it, and what corosync has against it. */
export function readValue(path: string, text: string): { value: string; findings: Finding[] } {
  const keys = new KeyReader(new Map([[path, text]]));
  const kind = KINDS.get(path) ?? "text";
  let value: string | number | bigint | undefined;
  if (kind === "text") value = text;
  else if (kind === "u64") value = keys.value(path, "a whole number", parseConfigVersion);
  else if ("min" in kind) value = keys.integer(path, kind.min, kind.max);
  else value = keys.value(path, choiceInWords(kind), () => kind.find((word) => word === text));
  const findings = keys.findings.map((it): Finding => ({ ...it, stopsCorosync: "read" }));
  return { value: String(value ?? text), findings };
}
