/** How long the node asks the arbitrator to hold the vote for it. */
import type { Options } from "../../../protocol/messages.js";
import { recountTerms, type RingTiming } from "../../../pure/ring-timing.js";

export type NamedTerms = Pick<Options, "leaseMs" | "shortHoldMs" | "recountMs" | "tokenMs">;

export interface VoteContext {
  readonly timeoutMs: number;
  readonly config: { readonly heartbeatMs: number };
  readonly ringTiming: RingTiming;
  /** Whether the node has the vote, and its ring is quorate without it. */
  readonly leasesSpareVote: boolean;
  /** Whether the ring has other nodes, and may need the vote. */
  readonly sharesNeededVote: boolean;
}

const SLACK_SHARE_MIN = 0.1;
/** A busy host can take 200 ms over a poll, which a tenth of a short timeout would not cover. */
const SLACK_MS_MIN = 250;
/** Keeps every lease inside the hold that a restarted arbitrator presumes. */
const SLACK_SHARE_MAX = 0.8;
const SLACK_ROUND_TRIPS = 2;
/** A restarted arbitrator presumes a hold of at least this. */
const PRESUMED_HEARTBEATS = 2.3;

/** With its slack, the short hold then ends about when corosync has its new ring. */
const SHORT_RING_CHANGES = 0.9;
/** Limits the rate of echoes where the token is short. */
const SHORT_MS_MIN = 1500;
const SHORT_ROUND_TRIPS = 4;

/** What a hold must allow, beyond `lastingMs`, for a reply to come back and be polled. */
function slackMsFor(lastingMs: number, roundTripMs: number): number {
  const neededMs = SLACK_ROUND_TRIPS * roundTripMs;
  const slackMs = Math.max(SLACK_SHARE_MIN * lastingMs, SLACK_MS_MIN, neededMs);
  return Math.ceil(Math.min(slackMs, SLACK_SHARE_MAX * lastingMs));
}

/**
 * The slack of a lease. Where the heartbeat is kept under 0.8 of the timeout, a restarted
 * arbitrator presumes no more than the least lease, so a slow path may not lengthen that.
 */
function leaseSlackMs({ timeoutMs, config }: VoteContext, roundTripMs: number): number {
  const presumedMs = Math.floor(PRESUMED_HEARTBEATS * config.heartbeatMs) - timeoutMs;
  return Math.max(
    slackMsFor(timeoutMs, 0),
    Math.min(slackMsFor(timeoutMs, roundTripMs), presumedMs),
  );
}

/** How long a node whose vote is spare may be out of touch, and still wait in a new ring. */
function shortMsFor(timing: RingTiming, timeoutMs: number, roundTripMs: number): number {
  const wantedMs = SHORT_RING_CHANGES * (timing.tokenMs + timing.consensusMs);
  const floorMs = Math.max(SHORT_MS_MIN, SHORT_ROUND_TRIPS * roundTripMs);
  return Math.ceil(Math.min(Math.max(wantedMs, floorMs), timeoutMs));
}

/** A restarted arbitrator presumes these, so they are the longest that the cluster can have. */
export function initTerms(node: VoteContext, listedCount: number, roundTripMs: number): NamedTerms {
  const leaseMs = node.timeoutMs + leaseSlackMs(node, roundTripMs);
  return listedCount > 2 ? { leaseMs, ...recountTerms(node.ringTiming) } : { leaseMs };
}

/** What an echo names, and what its reply will allow. `shortHolds`: the arbitrator offers them. */
export function echoTerms(
  node: VoteContext,
  shortHolds: boolean,
  roundTripMs: number,
): { named: NamedTerms; slackMs: number; shortMs?: number } {
  const { timeoutMs, ringTiming, leasesSpareVote, sharesNeededVote } = node;
  const slackMs = leaseSlackMs(node, roundTripMs);
  const leaseMs = timeoutMs + slackMs;
  if (sharesNeededVote) return { named: { leaseMs, ...recountTerms(ringTiming) }, slackMs };
  if (!shortHolds || !leasesSpareVote) return { named: { leaseMs }, slackMs };
  const shortMs = shortMsFor(ringTiming, timeoutMs, roundTripMs);
  const shortHoldMs = shortMs + slackMsFor(shortMs, roundTripMs);
  return { named: { leaseMs, shortHoldMs }, slackMs, shortMs };
}
