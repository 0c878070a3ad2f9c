/** How long the link waits for an answer, and between attempts. */

export interface Urgency {
  readonly timeoutMs: number;
  /** That of the last echo, if it named a short hold. */
  readonly shortMs: number | undefined;
  readonly slowestRoundTripMs: number;
  readonly fastestRoundTripMs: number;
  /** Another path to the arbitrator is known to work. */
  readonly spareReady: boolean;
  /** The arbitrator is a group, so even the same address may lead to another member next time. */
  readonly inGroup: boolean;
  /** Corosync is in a membership change, and waits for a poll. */
  readonly awaitsVerdict: boolean;
  /** Quorum ends with the lease. */
  readonly leasesNeededVote: boolean;
}

export const RETRY_MS_MIN = 100;
const RETRY_MS_MAX = 5000;
const RETRY_SHARE_MAX = 0.5;
const URGENT_RETRY_SHARE_MAX = 0.1;
/** A takeover can use up most of a lease, so little of the rest may go on a pause. */
const GROUP_RETRY_SHARE_MAX = 0.025;
const ECHO_SHARE = 0.8;
/** With a spare path at hand, giving up early leaves time to move inside the lease. */
const ECHO_WITH_SPARE_SHARE = 0.3;
/** TCP doubles its pauses, so after a blip an old connection can sleep past the end of the lease. */
const NEEDED_ECHO_SHARE = 0.5;
/** So can an attempt to connect. Short ones find the path soon after it is back. */
const NEEDED_DIAL_SHARE = 0.05;
const NEEDED_DIAL_MS_MIN = 200;
/** A member that holds a connection for want of an owner looks like a dead one, and leaving it is free. */
const GROUP_GREETING_SHARE = 0.1;
const ROUND_TRIPS = 2;

/** How long an echo of a lease may go unanswered. */
export function echoPatienceMs(urgency: Urgency): number {
  const { timeoutMs, shortMs = timeoutMs, spareReady, awaitsVerdict, leasesNeededVote } = urgency;
  // A short hold hurries the link only if there is a better path to take, or the ring has ended.
  const atHandMs = spareReady || awaitsVerdict ? shortMs : timeoutMs;
  const soleShare = leasesNeededVote ? NEEDED_ECHO_SHARE : ECHO_SHARE;
  const share = spareReady || urgency.inGroup ? ECHO_WITH_SPARE_SHARE : soleShare;
  return Math.min(Math.max(share * atHandMs, ROUND_TRIPS * urgency.slowestRoundTripMs), timeoutMs);
}

/** How long TCP may take to connect, if that is less than `connect_timeout`. */
export function dialPatienceMs(urgency: Urgency): number {
  const { timeoutMs, slowestRoundTripMs, spareReady, leasesNeededVote } = urgency;
  if (spareReady || !leasesNeededVote) return greetingPatienceMs(urgency);
  const slowMs = ROUND_TRIPS * slowestRoundTripMs;
  return Math.max(NEEDED_DIAL_SHARE * timeoutMs, NEEDED_DIAL_MS_MIN, slowMs);
}

/** How long the reply to preinit may take, if that is less than `connect_timeout`. */
export function greetingPatienceMs(urgency: Urgency): number {
  const { timeoutMs, fastestRoundTripMs, inGroup, leasesNeededVote, awaitsVerdict } = urgency;
  if (!inGroup || !(leasesNeededVote || awaitsVerdict)) return Infinity;
  // An echo that one member kept waiting says nothing of the path to the next.
  const pathMs = ROUND_TRIPS * fastestRoundTripMs;
  return Math.max(GROUP_GREETING_SHARE * timeoutMs, NEEDED_DIAL_MS_MIN, pathMs);
}

/** The longest pause before the next attempt. */
export function backOffMs(
  { timeoutMs, shortMs, inGroup, leasesNeededVote }: Urgency,
  urgent: boolean,
  failures: number,
): number {
  if (urgent && failures === 0) return 0;
  const urgentShare = inGroup && leasesNeededVote ? GROUP_RETRY_SHARE_MAX : URGENT_RETRY_SHARE_MAX;
  const share = urgent ? urgentShare : RETRY_SHARE_MAX;
  const longestMs = Math.min(Math.max(share * (shortMs ?? timeoutMs), RETRY_MS_MIN), RETRY_MS_MAX);
  return Math.min(RETRY_MS_MIN * 2 ** failures, longestMs);
}
