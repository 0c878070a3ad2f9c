import { expect, test } from "vitest";
import { routesFor } from "../../src/pure/log-routes.js";
import { readLogging } from "../../src/corosync-conf/rules/logging.js";

const read = (keys: Record<string, string>) =>
  readLogging(new Map(Object.entries(keys).map(([key, value]) => [`logging.${key}`, value])));

test.each([
  ["read", {}, 0, [6, -1]],
  ["read", {}, 1, [7, -1]],
  ["read", { to_syslog: "yes", syslog_priority: "WARNING" }, 0, [6, 4]],
  ["read", { to_stderr: "no" }, 0, [-1, 6]],
  ["read", { debug: "trace", "logger_subsys.QDEVICE.debug": "off" }, 0, [6, -1]],
  ["read", { "logger_subsys.QUORUM.debug": "on" }, 0, [6, -1]],
  ["unread", { debug: "on", syslog_priority: "error" }, 0, [7, 7]],
  ["unread", { to_syslog: "no" }, 0, [6, -1]],
  ["journal", { to_stderr: "no", syslog_priority: "notice" }, 0, [5, -1]],
  ["journal", { syslog_facility: "local3" }, 0, [-1, 6]],
  ["journal", { to_stderr: "no", to_syslog: "no" }, 0, [-1, -1]],
] as const)("standard error %s, %j, %i -d", (kind, keys, debugCount, [stderr, syslog]) => {
  const { wishes, findings } = read(keys);
  expect(findings).toEqual([]);
  expect(routesFor(kind, wishes, debugCount)).toEqual({ stderr, syslog });
});

test("an invalid value is named and passed over", () => {
  const key = "logger_subsys.QDEVICE.syslog_facility";
  const { wishes, findings } = read({ syslog_facility: "local7", [key]: "" });
  expect(wishes.facility).toBe(23);
  expect(findings).toMatchObject([{ severity: "warning", key: `logging.${key}` }]);
});
