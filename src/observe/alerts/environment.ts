/** The variables through which an agent learns of an alert. */
import { SYSTEM_PATH } from "../../runtime/system-path.js";
import type { Alert, Target } from "./alert.js";
import { formatTimestamp } from "./timestamp.js";

const TEXT_LENGTH_MAX = 4096;

/** An alert, with when it was issued. */
export interface Issued {
  readonly alert: Alert;
  readonly sequence: number;
  readonly epochMs: number;
}

/** Agents put these into mail and log lines, which a line break would let a peer forge. */
function oneLine(text: string): string {
  return text.slice(0, TEXT_LENGTH_MAX).replace(/[\p{Cc}\p{Zl}\p{Zp}]+/gu, " ");
}

/** Agents take this for a host name, and hand it to `echo` and to other programs' arguments. */
function likeHostName(text: string): string {
  return oneLine(text).replace(/^-|[^\p{L}\p{N}_.:-]/gu, "_");
}

/** Where the agent will look for programs. */
export function searchPathOf({ variables }: Target, inherited: NodeJS.ProcessEnv): string {
  return variables.PATH ?? inherited.PATH ?? `${SYSTEM_PATH}:/usr/sbin:/sbin`;
}

export function environmentOf(
  { alert, sequence, epochMs }: Issued,
  target: Target,
  version: string,
  inherited: NodeJS.ProcessEnv,
): NodeJS.ProcessEnv {
  const facts = {
    kind: alert.kind,
    version,
    path: target.path,
    recipient: target.recipient,
    node: likeHostName(alert.nodeName),
    nodeid: String(alert.nodeId),
    node_sequence: String(sequence),
    timestamp: formatTimestamp(target.timestampFormat, epochMs),
    timestamp_epoch: String(Math.floor(epochMs / 1000)),
    timestamp_usec: String((epochMs % 1000) * 1000).padStart(6, "0"),
    ...(alert.kind === "node"
      ? { desc: alert.state }
      : { attribute_name: alert.name, attribute_value: alert.value }),
    // With Pacemaker's prefix, so that its mail agent puts them into the message.
    castvote_cluster: oneLine(alert.cluster),
    castvote_reason: oneLine(alert.reason),
    castvote_verified: String(alert.verified),
  };
  // An agent must not speak to systemd in the daemon's name.
  const kept = Object.entries(inherited).filter(
    ([name]) => !/^(CRM_(alert|notify)_|NOTIFY_SOCKET$)/.test(name),
  );
  const env: NodeJS.ProcessEnv = {
    ...Object.fromEntries(kept),
    ...target.variables,
    PATH: searchPathOf(target, inherited),
  };
  for (const [name, value] of Object.entries(facts)) {
    if (value !== undefined) env[`CRM_alert_${name}`] = env[`CRM_notify_${name}`] = value;
  }
  return env;
}
