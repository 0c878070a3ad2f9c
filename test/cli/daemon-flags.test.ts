import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { FlagsExit } from "../../src/cli/daemon-flags.js";
import { parseQdeviceFlags } from "../../src/cli/qdevice-flags.js";
import { parseQnetdFlags } from "../../src/cli/qnetd-flags.js";
import { QDEVICE_DEFAULTS, QDEVICE_TABLE } from "../../src/qdevice/settings.js";
import { QNETD_DEFAULTS, QNETD_TABLE } from "../../src/qnetd/settings.js";
import { describeWith } from "../support/needs.js";

const DAEMONS = [
  { stock: "/usr/bin/corosync-qnetd", parse: parseQnetdFlags, table: QNETD_TABLE },
  { stock: "/usr/sbin/corosync-qdevice", parse: parseQdeviceFlags, table: QDEVICE_TABLE },
];

function exitOf(parse: (args: string[]) => unknown, args: string[]) {
  try {
    parse(args);
    return undefined;
  } catch (error) {
    if (error instanceof FlagsExit) return { stdout: error.stdout, stderr: error.stderr };
    throw error;
  }
}

test("no flags give the defaults", () => {
  expect(parseQnetdFlags([])).toEqual(QNETD_DEFAULTS);
  expect(parseQdeviceFlags([])).toEqual(QDEVICE_DEFAULTS);
});

test("flags bundle and repeat, and the last value wins", () => {
  const line = "-6 -4dfd -p1 -p 99 -sREQ -c no -l ::1 -m 7 --log-format json";
  const lists = ["-S", "Lock_File=/a=b c,handover=immediate,", "-Slocal_socket_umask=027"];
  expect(parseQnetdFlags([...line.split(" "), ...lists])).toEqual({
    ...QNETD_DEFAULTS,
    ...{ addressFamily: 4, debugCount: 2, foreground: true, port: 99, tls: "required" },
    ...{ clientCertRequired: false, listenAddress: "::1", clientsMax: 7, logFormat: "json" },
    ...{ lockFile: "/a=b c", handover: "immediate", localSocketUmask: 0o27 },
  });
});

test.each([
  ["-p 65536", "'-p': it must be a whole number from 1 to 65535"],
  ["-s constructor", "'-s': it must be one of off, on, req, required"],
  ["-S nonsense=1", "Unknown option 'nonsense'"],
  ["-S listen_backlog", "Invalid value '' for option 'listen_backlog'"],
  ["-S local_socket_umask=8", "'local_socket_umask'"],
  ["-S heartbeat_interval_max=999", "must not exceed 'heartbeat_interval_max'"],
  ["--json", "unknown option '--json'"],
])("refuses %s", (line, complaint) => {
  expect(exitOf(parseQnetdFlags, line.split(" "))?.stderr).toContain(complaint);
});

test("warns of what it accepts but ignores", () => {
  expect(parseQnetdFlags(["-S", "dpd_interval=5", "stray"]).warnings).toEqual([
    expect.stringContaining("'dpd_interval' has no effect"),
    expect.stringContaining("'stray'"),
  ]);
});

test("warns of what stock passes over, and runs", () => {
  const lists = ["-Snet_nss_db_dir=", "-Snet_heartbeat_interval_max=500,,x,master_wins=on"];
  expect(parseQdeviceFlags(lists)).toEqual({
    ...QDEVICE_DEFAULTS,
    ...{ heartbeatMsMax: 500, masterWins: true },
    warnings: [
      expect.stringContaining("'net_nss_db_dir', which has no value"),
      "Ignoring 'x' in -S: Unknown option 'x'",
      expect.stringContaining("should not exceed 'net_heartbeat_interval_max'"),
    ],
  });
});

test.each(DAEMONS)("the manual gives each setting of $stock with its default", ({ table }) => {
  const manual = readFileSync("docs/programs.md", "utf8").replace(/[ `]+/g, " ");
  for (const row of Object.values(table)) {
    const shown = { true: "on", false: "off", undefined: "unset" }[`${row.default}`] ?? row.default;
    expect(manual).toContain(`| ${row.name} | ${shown} |`);
  }
});

describeWith({ packages: ["corosync-qnetd", "corosync-qdevice"] })("beside stock", () => {
  function runStock(program: string, args: string[]) {
    const { stdout, stderr } = spawnSync(program, args, { encoding: "utf8", env: { LC_ALL: "C" } });
    return { stdout, stderr: stderr.replace(/^\/usr\/s?bin\//, "") };
  }

  test.each(DAEMONS)("the same usage texts as $stock", ({ stock, parse }) => {
    for (const args of [["-h"], ["-fh"], ["-x"], ["-fxd"], ["-S"]]) {
      expect(exitOf(parse, args)).toEqual(runStock(stock, args));
    }
  });

  test("the same -v, but for the version", () => {
    const rest = (text = "") => text.replace(/'.*/, "");
    const stock = runStock("/usr/bin/corosync-qnetd", ["-v"]);
    expect(rest(exitOf(parseQnetdFlags, ["-v"])?.stdout)).toBe(rest(stock.stdout));
  });

  test.each(DAEMONS)("the same ranges as $stock", ({ stock, table }) => {
    const notInStock303 = [
      "handover",
      "short_holds",
      "etcd_compaction",
      "local_socket_umask",
      "local_socket_gid",
    ];
    for (const { name, kind } of Object.values(table)) {
      if (notInStock303.includes(name)) continue;
      const bounds = (kind.expected.match(/\d+/g) ?? []).map(Number);
      const edges = bounds.flatMap((bound) => [bound - 1, bound, bound + 1]);
      const forms = [" +02000", "2000 ", "0x10", "0x1.8p1", "2e1", ".2e1", "-0", "inf"];
      const tried = [...new Set([...edges, 2 ** 32, 1.5, "YES", ...forms])].map(String);
      const stockTakes = (value: string) =>
        runStock(stock, ["-S", `${name}=${value}`, "-h"]).stdout !== "";
      expect(
        tried.filter((value) => kind.parse(value) !== undefined),
        name,
      ).toEqual(tried.filter(stockTakes));
    }
  });
});
