/** How long the node asks the arbitrator to hold the vote for it. */
import type { RingTiming } from "../../../pure/ring-timing.js";

const SLACK_SHARE_MIN = 0.1;
/** A busy host can take 200 ms over a poll, which a tenth of a short timeout would not cover. */
const SLACK_MS_MIN = 250;
/** Keeps every lease inside the hold that a restarted arbitrator presumes. */
const SLACK_SHARE_MAX = 0.8;
const SLACK_ROUND_TRIPS = 2;

/** With its slack, the short hold then ends about when corosync has its new ring. */
const SHORT_RING_CHANGES = 0.9;
/** Limits the rate of echoes where the token is short. */
const SHORT_MS_MIN = 1500;
const SHORT_ROUND_TRIPS = 4;

/** What a hold must allow, beyond `lastingMs`, for a reply to come back and be polled. */
export function slackMsFor(lastingMs: number, roundTripMs: number): number {
  const neededMs = SLACK_ROUND_TRIPS * roundTripMs;
  const slackMs = Math.max(SLACK_SHARE_MIN * lastingMs, SLACK_MS_MIN, neededMs);
  return Math.ceil(Math.min(slackMs, SLACK_SHARE_MAX * lastingMs));
}

/** How long a node whose vote is spare may be out of touch, and still wait in a new ring. */
export function shortMsFor(timing: RingTiming, timeoutMs: number, roundTripMs: number): number {
  const wantedMs = SHORT_RING_CHANGES * (timing.tokenMs + timing.consensusMs);
  const floorMs = Math.max(SHORT_MS_MIN, SHORT_ROUND_TRIPS * roundTripMs);
  return Math.ceil(Math.min(Math.max(wantedMs, floorMs), timeoutMs));
}
