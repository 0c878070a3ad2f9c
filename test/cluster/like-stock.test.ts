// Whatever runs under stock runs under castvote. Stock is asked each time, on real corosync.

import { expect, test } from "vitest";
import { readDeviceConfig } from "../../src/corosync-conf/rules/device.js";
import { DEFAULT_CONFIG_LIMITS } from "../../src/corosync-conf/rules/limits.js";
import {
  addressOf,
  ARBITRATOR_NUMBER,
  type ClusterSettings,
  Lab,
  LAB_NEEDS,
} from "../lab/index.js";
import { describeWith } from "../support/needs.js";
import { getsVote, logsOf, startCorosync, stopDaemons, type Trial } from "./tools/outcome.js";

const NET = "quorum.device.net";
const HEURISTICS = "quorum.device.heuristics";
const NODE_STORE = "/etc/corosync/qdevice/net/nssdb";
const ARBITRATOR = addressOf(ARBITRATOR_NUMBER);
const [INT32_MAX, UINT32_MAX, INT64_MAX] = [31n, 32n, 63n].map((bits) => 2n ** bits - 1n);

const numberForms = (n: number) => [
  ...[`${n}`, `+${n}`, `00${n}`, ` \t\v${n}`, `-${n}`, `${n} `, `${n}.0`, `${n}e0`, `${n}s`],
  ...[`0x${n.toString(16)}`, "", "-0"],
];
const SWITCH_FORMS = ["ON", "Yes", "1", "oFF", "no", "0", "true", "01", "2", ""];

/** Values for the keys that corosync passes on as text. */
const FORMS: Record<string, (string | number)[]> = {
  "quorum.device.model": ["NET", "net "],
  [`${NET}.port`]: [...numberForms(5403), 1, 65_535, 65_536],
  [`${NET}.tls`]: [...SWITCH_FORMS, "Required", "req"],
  [`${NET}.algorithm`]: ["lms", "LMS", "test", ""],
  [`${NET}.tie_breaker`]: [...numberForms(1), "highest", "Lowest", 7, 2 ** 32 - 1, 2 ** 32],
  [`${NET}.connect_timeout`]: ["+01000", 999, 120_000, 120_001],
  [`${NET}.force_ip_version`]: ["+04", "-0", 5, "ipv4", ""],
  [`${NET}.keep_active_partition_tie_breaker`]: SWITCH_FORMS,
  [`${NET}.host_b`]: ["", "b:0", "b c"],
  [`${HEURISTICS}.mode`]: [...SWITCH_FORMS, "SYNC"],
  [`${HEURISTICS}.timeout`]: ["+01000", 999, 120_000, 120_001],
  [`${HEURISTICS}.sync_timeout`]: ["+01000", 999, 120_000, 120_001],
  [`${HEURISTICS}.interval`]: ["+01000", 999, 3_600_000, 3_600_001],
  "totem.config_version": ["x"],
  "quorum.two_node": ["yes"],
};

/** Prints whether stock gets as far as its main loop with each key and value. */
const ASK_STOCK = `
  while [ $# -gt 0 ]; do
    old=$(corosync-cmapctl -g "$1" 2>/dev/null | sed -n 's/^[^=]*(str) = //p')
    corosync-cmapctl -s -- "$1" str "$2" || exit
    exec 3< <(exec corosync-qdevice -fd 2>&1)
    pid=$!
    if grep -qm1 "ready to provide service" <&3; then echo true; kill -KILL $pid; else echo false; fi
    wait $pid
    if [ -n "$old" ]; then corosync-cmapctl -s "$1" str "$old"; else corosync-cmapctl -d "$1"; fi
    shift 2
  done`;

interface Case extends Trial, ClusterSettings {
  /** A script for sed, to edit corosync.conf with. */
  sed?: string;
  /** Runs once corosync is up. */
  prepare?: (lab: Lab) => Promise<unknown>;
}

const settings = (values: Record<string, unknown>) =>
  Object.entries(values).flatMap(([name, value]) => ["-S", `${name}=${String(value)}`]);
const each = (names: string, value: unknown) =>
  settings(Object.fromEntries(names.split(/\s+/).map((name) => [name, value])));
const onNode =
  (...command: string[]) =>
  (lab: Lab) =>
    lab.node(1).host.run(command);

/** Stock votes with each; its timers end at five hours. A case holds as many oddities as can go together. */
const CASES: Record<string, Case> = {
  "a timeout of 500 ms, with heartbeats to match": {
    timeoutMs: 500,
    nodeArgs: settings({ net_heartbeat_interval_min: 200 }),
    arbitratorArgs: settings({ heartbeat_interval_min: 200 }),
  },
  "a timeout of 250 ms": { timeoutMs: 250, syncTimeoutMs: 3000 },
  "a timeout longer than the heartbeat covers": { timeoutMs: 200_000 },
  "the least of each setting": {
    nodeArgs: [
      ...each(
        "local_socket_backlog max_cs_try_again heuristics_max_execs net_max_connect_timeout",
        1,
      ),
      ...each("heuristics_max_timeout heuristics_max_interval", 250),
      ...settings({ net_min_msg_send_size: 16, net_max_send_buffers: 8, ipc_max_clients: 0 }),
    ],
    arbitratorArgs: [
      ...each("listen_backlog local_socket_backlog heartbeat_interval_min", 1),
      ...settings({
        max_client_receive_size: 1024,
        max_client_send_size: 1024,
        ipc_max_clients: 0,
      }),
    ],
  },
  "the most of each setting": {
    conf: { [`${NET}.connect_timeout`]: 18_000_000 },
    nodeArgs: [
      ...each("local_socket_backlog max_cs_try_again", INT32_MAX),
      ...each(
        "net_max_connect_timeout net_heartbeat_interval_max heuristics_min_timeout",
        UINT32_MAX,
      ),
      ...each(
        `ipc_max_clients ipc_max_receive_size heuristics_max_processes net_max_send_buffers
         net_initial_msg_receive_size net_max_msg_receive_size`,
        INT64_MAX,
      ),
    ],
    arbitratorArgs: [
      ...["-m", `${INT64_MAX}`],
      ...each("listen_backlog local_socket_backlog", INT32_MAX),
      ...each("max_client_send_buffers max_client_send_size max_client_receive_size", INT64_MAX),
      ...settings({ heartbeat_interval_max: 12_000_000 }),
    ],
  },
  "odd spellings, empty values and a broken list": {
    tls: "off",
    clusterName: "",
    conf: { [`${NET}.host`]: `::ffff:${ARBITRATOR}`, [`${NET}.force_ip_version`]: 4 },
    nodeArgs: [...each("net_nss_db_dir net_nss_qnetd_cn", ""), "-S", "MASTER_WINS=Model,,x"],
    arbitratorArgs: [
      ...["-sOFF", "-p", " +05403", "-Sdpd_interval,cert_nickname=,=,listen_backlog=0", "stray"],
      ...settings({ dpd_interval_coefficient: "0x1.8p1" }),
    ],
  },
  "a node with no certificate, an address as one number, and an empty heuristic": {
    conf: {
      [`${NET}.host`]: `0x${Buffer.from(ARBITRATOR.split(".").map(Number)).toString("hex")}`,
    },
    heuristics: { mode: "on", commands: { none: '""' } },
    prepare: onNode("certutil", "-D", "-d", NODE_STORE, "-n", "Cluster Cert"),
    nodeArgs: settings({ net_nss_db_dir: `sql:${NODE_STORE}` }),
    arbitratorArgs: ["-c", "off"],
  },
  "keys that corosync would not start with, and ignores in a reload": {
    prepare: (lab) =>
      lab.reload({ conf: { "quorum.last_man_standing": 1, "quorum.allow_downscale": 1 } }),
  },
  "under ffsplit, an absent node with no vote": {
    listed: [1, 2],
    sed: "/nodeid: 2/a quorum_votes: 0",
  },
};

async function withCorosync(conf: Case, scenario: (lab: Lab) => Promise<void>) {
  const stores = conf.tls !== "off";
  const lab = await Lab.create({ ...conf, arbitrator: "stock", nodes: ["stock"], stores });
  try {
    await lab.node(1).host.run(["sed", "-i", conf.sed ?? "", "/etc/corosync/corosync.conf"]);
    await startCorosync(lab);
    await scenario(lab);
  } finally {
    await lab.close();
  }
}

describeWith(LAB_NEEDS)("beside stock", () => {
  test.concurrent("the same forms of each value let the node daemon start", () =>
    withCorosync({}, async (lab) => {
      const { host } = lab.node(1);
      const rows = (await host.run(["corosync-cmapctl"])).matchAll(/^(\S+) \(\w+\) = (.*)$/gm);
      const cmap = [...rows].map(([, key, value]) => [key!, value!] as const);
      const pairs = Object.entries(FORMS).flatMap(([key, forms]) =>
        forms.map((form) => [key, `${form}`] as const),
      );
      const script = ["bash", "--norc", "-c", ASK_STOCK, "ask", ...pairs.flat()];
      const answers = (await host.run(script, { timeoutMs: 60_000 })).trim().split("\n");
      expect(answers).toHaveLength(pairs.length);
      const weStart = (pair: readonly [string, string]) =>
        readDeviceConfig(new Map([...cmap, pair]), DEFAULT_CONFIG_LIMITS).config !== undefined;
      expect(pairs.filter(weStart)).toEqual(pairs.filter((_, index) => answers[index] === "true"));
    }),
  );

  test.concurrent.each(Object.entries(CASES))("both vote with %s", (_, it) =>
    withCorosync({ timeoutMs: 1500, ...it }, async (lab) => {
      await it.prepare?.(lab);
      expect(await getsVote(lab, "stock", it), logsOf(lab)).toBe(true);
      await stopDaemons(lab);
      expect(await getsVote(lab, "castvote", it), logsOf(lab)).toBe(true);
    }),
  );
});
