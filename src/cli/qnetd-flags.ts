import { ALGORITHM_LABELS } from "../protocol/labels.js";
import { ALGORITHMS, type AlgorithmName } from "../protocol/values.js";
import { QNETD_DEFAULTS, QNETD_TABLE, type QnetdSettings } from "../qnetd/settings.js";
import { integer, oneOf, parseValue, SWITCH, TEXT } from "../runtime/setting-table.js";
import { readVersion } from "../runtime/version.js";
import { FlagsExit, parseDaemonFlags } from "./daemon-flags.js";

const USAGE = `[-46dfhv] [-l listen_addr] [-p listen_port] [-s tls]
              [-c client_cert_required] [-m max_clients] [-S option=value[,option2=value2,...]]`;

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
  };
  const shared = parseDaemonFlags(
    { name: "corosync-qnetd", usage: USAGE, table: QNETD_TABLE, flags },
    args,
  );
  return { ...shared, addressFamily, listenAddress, port, tls, clientCertRequired, clientsMax };
}
