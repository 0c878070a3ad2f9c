import { ALGORITHM_LABELS } from "../protocol/labels.js";
import { ALGORITHMS, type AlgorithmName } from "../protocol/values.js";
import { QNETD_DEFAULTS, QNETD_TABLE, type QnetdSettings } from "../qnetd/settings.js";
import { integer, oneOf, parseValue, SettingError, SWITCH, TEXT } from "../pure/setting-table.js";
import { readVersion } from "../runtime/version.js";
import { FlagsExit, parseDaemonFlags, refusal } from "./daemon-flags.js";
import { GROUP_HELP, GroupFlags } from "./group-flags.js";

const NAME = "corosync-qnetd";

const USAGE = `[-46dfhv] [-l listen_addr] [-p listen_port] [-s tls]
              [-c client_cert_required] [-m max_clients] [-S option=value[,option2=value2,...]]`;

const HELP = `
  -4, -6                  use an IPv4 or an IPv6 socket; the latter takes IPv4 too
  -l ADDRESS              listen on this address only
  -p PORT                 TCP port (default ${QNETD_DEFAULTS.port})
  -s on|off|required      TLS; on, the default, also admits plaintext clients
  -c on|off               demand a certificate from TLS clients (default on)
  -m COUNT                most clients at once; 0, the default, sets no limit
  -v                      print the version${GROUP_HELP}`;

// Stock's manual says "required", but its program takes only "req".
const TLS_MODE = oneOf({ on: "on", off: "off", req: "required", required: "required" });

// Stock's titles, in the order of their numbers on the wire.
const MESSAGE_TITLES = [
  "Preinit",
  "Preinit reply",
  "StartTLS",
  "Init",
  "Init reply",
  "Server error",
  "Set option",
  "Set option reply",
  "Echo request",
  "Echo reply",
  "Node list",
  "Node list reply",
  "Ask for vote",
  "Ask for vote reply",
  "Vote info",
  "Vote info reply",
  "Heuristics change",
  "Heuristics change reply",
];

function versionText(): string {
  const algorithms = Object.entries(ALGORITHMS).map(
    ([name, number]) => `${ALGORITHM_LABELS[name as AlgorithmName]} (${number})`,
  );
  const messages = MESSAGE_TITLES.map((title, number) => `${title} (${number})`);
  return `Corosync Qdevice Network Daemon, version '${readVersion()}' (castvote)

Supported algorithms: ${algorithms.join(", ")}
Supported message types: ${messages.join(", ")}
`;
}

/** Throws `FlagsExit` when no daemon should start. */
export function parseQnetdFlags(args: readonly string[]): QnetdSettings {
  let { addressFamily, listenAddress, port, tls, clientCertRequired, clientsMax } = QNETD_DEFAULTS;
  const group = new GroupFlags();
  const flags: Record<string, (value: string) => void> = {
    "-4": () => (addressFamily = 4),
    "-6": () => (addressFamily = 6),
    "-l <address>": (text) => (listenAddress = parseValue("-l", TEXT, text)),
    "-p <port>": (text) => (port = parseValue("-p", integer(1, 65_535), text)),
    "-s <tls>": (text) => (tls = parseValue("-s", TLS_MODE, text)),
    "-c <required>": (text) => (clientCertRequired = parseValue("-c", SWITCH, text)),
    "-m <clients>": (text) => (clientsMax = parseValue("-m", integer(0), text)),
    "-v": () => {
      throw new FlagsExit(versionText());
    },
    ...group.flags,
  };
  const shared = parseDaemonFlags(
    { name: NAME, usage: USAGE, help: HELP, table: QNETD_TABLE, flags },
    args,
  );
  const own = { addressFamily, listenAddress, port, tls, clientCertRequired, clientsMax };
  try {
    return group.applyTo({ ...shared, ...own });
  } catch (error) {
    throw error instanceof SettingError ? refusal(NAME, error.message) : error;
  }
}
