import type { LogWishes } from "../../pure/log-routes.js";
import { SWITCH } from "../../pure/setting-table.js";
import type { CmapSnapshot } from "./cmap.js";
import { KeyReader, type Finding } from "./key-reader.js";

export const PRIORITY_NAMES = [
  "emerg",
  "alert",
  "crit",
  "err",
  "warning",
  "notice",
  "info",
  "debug",
];
/** Each at its number. Those without a name are not for programs to use. */
export const FACILITY_NAMES = [
  ...["", "user", "mail", "daemon", "auth", "syslog", "lpr", "news", "uucp", "cron"],
  ...["authpriv", "ftp", "", "", "", ""],
  ...["local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7"],
];

function numberOf(names: readonly string[], text: string): number | undefined {
  return text !== "" && names.includes(text) ? names.indexOf(text) : undefined;
}

/** An invalid value counts as absent and only earns a warning, since it must not cost the vote. */
export function readLogging(cmap: CmapSnapshot): { wishes: LogWishes; findings: Finding[] } {
  const reader = new KeyReader(cmap);
  const read = <T>(name: string, expected: string, parse: (text: string) => T): T | undefined => {
    const at = (key: string): T | undefined =>
      reader.value(key, expected, (text) => parse(text.toLowerCase()));
    const general = at(`logging.${name}`);
    return at(`logging.logger_subsys.QDEVICE.${name}`) ?? general;
  };
  const switchOr = (name: string, word: string): boolean | undefined =>
    read(name, `on, off or ${word}`, (text) => text === word || SWITCH.parse(text));
  const wishes = {
    toStderr: read("to_stderr", "yes or no", SWITCH.parse),
    toSyslog: read("to_syslog", "yes or no", SWITCH.parse),
    facility: read("syslog_facility", "daemon, or local0 to local7", (text) =>
      numberOf(FACILITY_NAMES, text),
    ),
    syslogPriority: read("syslog_priority", `one of ${PRIORITY_NAMES.join(", ")}`, (text) =>
      numberOf(PRIORITY_NAMES, text === "error" ? "err" : text),
    ),
    debug: switchOr("debug", "trace"),
    timestamp: switchOr("timestamp", "hires"),
  };
  return { wishes, findings: reader.findings.map((found) => ({ ...found, severity: "warning" })) };
}
