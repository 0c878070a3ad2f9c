import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";

export const QNETD_SOCKET_FILE = "/var/run/corosync-qnetd/corosync-qnetd.sock";
export const QDEVICE_SOCKET_FILE = "/var/run/corosync-qdevice/corosync-qdevice.sock";

/** Linux's limit. Node would cut a longer path short without a word. */
export const SOCKET_PATH_BYTES_MAX = 107;

/** Where `castvote start` keeps its files. Relative, so that its socket's path always fits. */
export const WORKSPACE_DIR = "certs";

/** The path of the pid file and the socket, less their endings. The port tells arbitrators apart. */
export function workspaceStem(port: number): string {
  return join(WORKSPACE_DIR, `qnetd-${port}`);
}

/** The newest, since a killed arbitrator leaves its socket behind. */
export function findWorkspaceSocket(): string | undefined {
  try {
    return readdirSync(WORKSPACE_DIR)
      .filter((name) => /^qnetd-\d+\.sock$/.test(name))
      .map((name) => join(WORKSPACE_DIR, name))
      .sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs)[0];
  } catch {
    return undefined;
  }
}

/** An installed arbitrator's, or else that of one from `castvote start`. */
export function findArbitratorSocket(): string | undefined {
  return existsSync(QNETD_SOCKET_FILE) ? QNETD_SOCKET_FILE : findWorkspaceSocket();
}
