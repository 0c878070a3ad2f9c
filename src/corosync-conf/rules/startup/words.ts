/** The values that corosync judges once it has read the whole file, where only the last counts. */
import { INT32_MAX, SWITCH } from "../../../pure/setting-table.js";
import { choiceInWords, type KeyReader, parseInteger, type Stage } from "../key-reader.js";
import { FACILITY_NAMES, PRIORITY_NAMES } from "../logging.js";

interface Rule {
  readonly keys: RegExp;
  readonly expected: string;
  readonly accepts: (text: string) => boolean;
  readonly stage?: Stage;
}

function oneOf(...words: string[]): Pick<Rule, "expected" | "accepts"> {
  return { expected: choiceInWords(words), accepts: (text) => words.includes(text) };
}

/** These keys, in the logging block or in that of a subsystem. */
function inLogger(names: string): RegExp {
  return RegExp(String.raw`^logging\.(logger_subsys\.[^.]+\.)?(${names})$`);
}

const SUBSYSTEM_BYTES_MAX = 63;

const RULES: readonly Rule[] = [
  { keys: /^totem\.transport$/, ...oneOf("knet", "udpu", "udp") },
  { keys: /^totem\.link_mode$/, ...oneOf("passive", "active", "rr") },
  { keys: /^logging\.(fileline|function_name|blackbox)$/, ...oneOf("on", "off") },
  { keys: /^logging\.timestamp$/, ...oneOf("on", "off", "hires") },
  { keys: inLogger("debug"), ...oneOf("on", "off", "trace") },
  { keys: inLogger("to_(stderr|syslog|logfile|file)"), ...oneOf("yes", "no", "on", "off") },
  {
    keys: inLogger("syslog_facility"),
    expected: "daemon, or local0 to local7",
    accepts: (text) => text !== "" && [...FACILITY_NAMES, "kern"].includes(text),
  },
  {
    keys: inLogger("syslog_priority|syslog_level|logfile_priority"),
    expected: choiceInWords(PRIORITY_NAMES),
    accepts: (text) => [...PRIORITY_NAMES, "error"].includes(text.toLowerCase()),
  },
  {
    keys: /^logging\.logger_subsys\.[^.]+\.subsys$/,
    expected: `a name of up to ${SUBSYSTEM_BYTES_MAX} bytes`,
    accepts: (text) => text.length <= SUBSYSTEM_BYTES_MAX,
  },
  { keys: inLogger("logfile"), expected: "a file's path", accepts: (text) => !/^$|\/$/.test(text) },
  { keys: /^system\.state_dir$/, expected: "a folder's path", accepts: (text) => text !== "" },
  {
    keys: /^system\.priority$/,
    expected: "max, min or a nice value",
    accepts: (text) =>
      ["max", "min", ""].includes(text) ||
      parseInteger(text, -INT32_MAX - 1, INT32_MAX) !== undefined,
    stage: "start",
  },
  {
    keys: /^quorum\.provider$/,
    expected: "corosync_votequorum",
    accepts: (text) => ["corosync_votequorum", "corosync_ykd"].includes(text),
    stage: "start",
  },
];

/** Corosync compares these with its own words, and takes anything else for the default. */
const SWITCHES = [
  { keys: /^totem\.secauth$/, on: "on", off: "off", byDefault: false },
  { keys: /^totem\.block_unlisted_ips$/, on: "yes", off: "no", byDefault: true },
  {
    keys: /^totem\.(clear_node_high_bit|cancel_token_hold_on_retransmit|interface\.\d+\.broadcast)$/,
    on: "yes",
    off: "no",
    byDefault: false,
  },
] as const;

export function checkWords(keys: KeyReader): void {
  for (const [key, text] of keys.cmap) {
    const rule = RULES.find((it) => it.keys.test(key));
    if (rule && !rule.accepts(text)) keys.refuseValue(key, rule.expected, rule.stage);
    checkSwitch(keys, key, text);
  }
}

function checkSwitch(keys: KeyReader, key: string, text: string): void {
  const rule = SWITCHES.find((it) => it.keys.test(key));
  if (rule === undefined || text === rule.on || text === rule.off) return;
  const meant = SWITCH.parse(text);
  const isSecauth = key === "totem.secauth";
  const isOverridden = isSecauth && keys.cmap.has("totem.crypto_cipher");
  const effect =
    isSecauth && !isOverridden
      ? "encryption stays off"
      : `this stays ${rule.byDefault ? rule.on : rule.off}`;
  const message =
    `Corosync ignores ${JSON.stringify(text)} without a word, so ${effect}. ` +
    `Set it to exactly ${rule.on} or ${rule.off}.`;
  if (meant === rule.byDefault || isOverridden) keys.warn(key, message);
  else keys.error(key, message);
}
