/** Proxmox cannot write while corosync replaces a ring and waits for the vote. */
import type { RingTiming } from "../../pure/ring-timing.js";

/** Its watchdog resets a node after 60 s without an update, and updates come every 10 s. */
const PROXMOX_PAUSE_MS_MAX = 45_000;
const ADVISED_TIMEOUT_MS_MIN = 2000;

export const LOWER_TOKEN = "Lower totem.token or token_coefficient";

export interface LongPause {
  readonly problem: string;
  /** The longest that fits, with three times as much for `sync_timeout`, if the ring leaves room. */
  readonly timeoutMs: number | undefined;
}

/** `waitMs` is the longest wait for the vote, and `parts` names the keys that add up to the pause. */
export function proxmoxPause(
  { tokenMs, consensusMs }: RingTiming,
  waitMs: number,
  parts = "token, consensus and sync_timeout",
): LongPause | undefined {
  const pauseMs = tokenMs + consensusMs + waitMs;
  if (pauseMs <= PROXMOX_PAUSE_MS_MAX) return undefined;
  const timeoutMs = Math.floor((PROXMOX_PAUSE_MS_MAX - tokenMs - consensusMs) / 3000) * 1000;
  return {
    problem:
      `After a failure the cluster can pause for ${Math.ceil(pauseMs / 1000)} s (${parts}). ` +
      `Past ${PROXMOX_PAUSE_MS_MAX / 1000} s, Proxmox's watchdog may reset a node that runs HA services.`,
    timeoutMs: timeoutMs >= ADVISED_TIMEOUT_MS_MIN ? timeoutMs : undefined,
  };
}
