import type { RingId } from "../../../protocol/values.js";

/** An echo on its way, and the terms on which its reply may be used. */
export interface Echo {
  readonly seq: number;
  readonly sentMs: number;
  readonly ringId: RingId;
  readonly timeoutMs: number;
  readonly slackMs: number;
}

const ECHOES_PER_TIMEOUT = 5;
const ROUND_TRIPS_KEPT = 8;
const SLACK_TIMEOUTS_MIN = 0.1;
/** A busy host can take 200 ms over a poll, which a tenth of a short timeout would not cover. */
const SLACK_MS_MIN = 250;
/** Keeps every lease inside the hold that a restarted arbitrator presumes. */
const SLACK_TIMEOUTS_MAX = 0.8;
const SLACK_ROUND_TRIPS = 2;

/**
 * Each run of the daemon echoes on a beat of its own. Counted from the last echo instead, nodes
 * that were served together would reach the arbitrator together for ever.
 */
export function nextEchoMs(nowMs: number, timeoutMs: number, instanceId: bigint): number {
  const periodMs = Math.max(Math.floor(timeoutMs / ECHOES_PER_TIMEOUT), 1);
  const phaseMs = Number(instanceId % BigInt(periodMs));
  return (Math.floor((nowMs - phaseMs) / periodMs) + 1) * periodMs + phaseMs;
}

/** The echoes that await a reply, and the round trips of those before. */
export class Echoes {
  private pending: Echo[] = [];
  private roundTripsMs: number[] = [];

  get oldestPending(): Echo | undefined {
    return this.pending[0];
  }

  get lastRoundTripMs(): number | undefined {
    return this.roundTripsMs.at(-1);
  }

  get slowestRoundTripMs(): number {
    return Math.max(0, ...this.roundTripsMs);
  }

  /** What a lease must allow, beyond the timeout, for the reply to come back and be polled. */
  slackMs(timeoutMs: number): number {
    const neededMs = SLACK_ROUND_TRIPS * this.slowestRoundTripMs;
    const slackMs = Math.max(SLACK_TIMEOUTS_MIN * timeoutMs, SLACK_MS_MIN, neededMs);
    return Math.ceil(Math.min(slackMs, SLACK_TIMEOUTS_MAX * timeoutMs));
  }

  measured(roundTripMs: number): void {
    this.roundTripsMs = [...this.roundTripsMs, roundTripMs].slice(-ROUND_TRIPS_KEPT);
  }

  sent(echo: Echo): void {
    this.pending.push(echo);
  }

  answered(seq: number | undefined, nowMs: number): Echo | undefined {
    const index = this.pending.findIndex((echo) => echo.seq === seq);
    const echo = this.pending.splice(0, index + 1).at(-1);
    if (echo) this.measured(nowMs - echo.sentMs);
    return echo;
  }

  abandon(): void {
    this.pending = [];
  }
}
