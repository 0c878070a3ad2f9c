/** After a ring breaks, corosync waits for the token, then for consensus, and then has a new one. */
export interface RingTiming {
  readonly tokenMs: number;
  readonly consensusMs: number;
}

/** Corosync also needs a few round trips for a new ring, and the clocks may drift. */
const RECOUNT_RING_CHANGES = 1.1;

/** Five minutes, which is token plus consensus for a token of two minutes. */
export const RECOUNT_MS_MAX = 300_000;

/** What corosync 3.1 uses unless corosync.conf says otherwise. */
export function defaultRingTiming(nodeCount: number): RingTiming {
  const tokenMs = 3000 + 650 * Math.max(nodeCount - 2, 0);
  return { tokenMs, consensusMs: 1.2 * tokenMs };
}

/** A broken ring of several nodes counts again only once it has been replaced. */
export function recountTerms(timing: RingTiming): { recountMs: number; tokenMs: number } {
  const { tokenMs, consensusMs } = timing;
  const recountMs = Math.ceil(RECOUNT_RING_CHANGES * (tokenMs + consensusMs));
  return { recountMs: Math.min(recountMs, RECOUNT_MS_MAX), tokenMs: Math.ceil(tokenMs) };
}
