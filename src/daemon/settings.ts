/** The flags and `-S` settings that both daemons have. */
import type { HttpAddress } from "../observe/http/address.js";
import type { LogFormat } from "../observe/log/log.js";
import { INT32_MAX, integer, setting, TEXT } from "../pure/setting-table.js";
import type { ValueKind, ValuesOf } from "../pure/setting-table.js";

export interface DaemonFlags {
  readonly foreground: boolean;
  /** How many times `-d` was given. */
  readonly debugCount: number;
  readonly logFormat: LogFormat;
  readonly http?: HttpAddress;
  /** An absolute path. */
  readonly alertsFile?: string | undefined;
  /** What was accepted on the command line but changes nothing, for the log. */
  readonly warnings: readonly string[];
}

export const DAEMON_FLAG_DEFAULTS: DaemonFlags = {
  foreground: false,
  debugCount: 0,
  logFormat: "text",
  warnings: [],
};

const UMASK: ValueKind<number> = {
  expected: "an octal number from 0 to 777",
  parse: (text) => (/^0*[0-7]{1,3}$/.test(text) ? parseInt(text, 8) : undefined),
};

export const LOCAL_SOCKET_TABLE = {
  localSocketBacklog: setting("local_socket_backlog", integer(1, INT32_MAX), 10),
  localSocketUmask: setting<number | undefined>("local_socket_umask", UMASK, undefined),
  localSocketGroup: setting<string | undefined>("local_socket_gid", TEXT, undefined),
  ipcClientsMax: setting("ipc_max_clients", integer(0), 10),
  ipcReceiveBytesMax: setting("ipc_max_receive_size", integer(1024), 4096),
};

export const REPLIES_ARE_STREAMED = { noEffect: "a reply of any size is sent whole, in pieces" };

export interface DaemonSettings extends DaemonFlags, ValuesOf<typeof LOCAL_SOCKET_TABLE> {
  readonly lockFile: string;
  readonly localSocketFile: string;
}
