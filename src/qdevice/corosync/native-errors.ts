import { errorMessage } from "../../pure/errors.js";

/** The values of `cs_error_t` that we tell apart. */
export const CS = {
  OK: 1,
  ERR_LIBRARY: 2,
  ERR_TIMEOUT: 5,
  ERR_TRY_AGAIN: 6,
  ERR_INVALID_PARAM: 7,
  ERR_NO_MEMORY: 8,
  ERR_BAD_HANDLE: 9,
  ERR_ACCESS: 11,
  ERR_NOT_EXIST: 12,
  ERR_EXIST: 14,
  ERR_NO_SPACE: 15,
  ERR_NOT_SUPPORTED: 19,
  ERR_MESSAGE_ERROR: 22,
  ERR_NO_SECTIONS: 27,
} as const;

export const CAUSES = {
  notRunning: "corosync is not running. Start it with `systemctl start corosync`.",
  connectionBroke: "the connection to corosync broke. If it did not restart, read its log.",
  busy: "corosync is still starting or is overloaded. If this lasts, read its log.",
  notAnswering:
    "corosync does not answer: it is in a membership change, or hung. " +
    "If this lasts longer than quorum.device.sync_timeout, read its log and restart it.",
  noPermission:
    "corosync does not let this user connect. " +
    "Run as root, or admit the user with a file in /etc/corosync/uidgid.d.",
  noVotequorum:
    "corosync runs without votequorum. " +
    "Set quorum.provider to corosync_votequorum in corosync.conf and restart corosync.",
  notConfigured:
    "corosync has no quorum device: quorum.device.model is not set. " +
    "Add a device section under quorum in corosync.conf and run `corosync-cfgtool -R`.",
  refused:
    "corosync refuses the quorum device because of its quorum settings; its log names the one. " +
    "Remove two_node, last_man_standing, auto_tie_breaker and allow_downscale from " +
    "corosync.conf, check quorum.device.votes and expected_votes, and restart corosync.",
  nameTaken:
    "the cluster already has a quorum device under another name, which `corosync-quorumtool` " +
    "shows. Use the same votequorum_device_name on every node.",
  badName:
    "corosync does not accept the device's name. " +
    "Give votequorum_device_name 1 to 254 bytes, the same on every node.",
  unregistered:
    "corosync has dropped the quorum device's registration, as it can in a membership change. " +
    "If this recurs, another program unregisters it: run only one qdevice daemon on this node.",
  nameLost:
    "corosync has lost the quorum device's name, as it can when stock's qdevice is restarted " +
    "just after a node failed. Bring back a node that runs qdevice, or restart corosync here.",
} as const;

/** Causes by `cs_error_t`, where a call gives a value a meaning of its own. */
export type Meanings = Readonly<Record<number, string>>;

export function explain(callName: string, result: number, meanings: Meanings = {}): string {
  const meaning = meanings[result];
  if (meaning !== undefined) return meaning;
  if (result === CS.ERR_LIBRARY) return CAUSES.notRunning;
  if (result === CS.ERR_TRY_AGAIN) return CAUSES.busy;
  const name = Object.entries(CS).find(([, value]) => value === result)?.[0];
  const error = name === undefined ? `error ${result}` : `CS_${name}`;
  return `corosync answered ${callName} with ${error}. Read its log for the reason.`;
}

export function librariesMissing(error: unknown): Error {
  return new Error(
    `cannot load corosync's libraries (${errorMessage(error)}). Install libcmap4, libcpg4 and ` +
      "libvotequorum8 (Debian, Ubuntu) or corosynclib (Fedora, RHEL).",
    { cause: error },
  );
}
