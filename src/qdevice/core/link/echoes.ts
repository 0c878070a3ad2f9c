import type { RingId } from "../../../protocol/values.js";

/** An echo on its way, and the terms on which its reply may be used. */
export interface Echo {
  readonly seq: number;
  readonly sentMs: number;
  readonly ringId: RingId;
  readonly timeoutMs: number;
  readonly slackMs: number;
  /** Set if the vote was spare: how long the reply lets the node wait in a new ring. */
  readonly shortMs?: number | undefined;
}

const ECHOES_PER_TIMEOUT = 5;
const ECHOES_PER_SHORT_HOLD = 3;
const ROUND_TRIPS_KEPT = 8;

/**
 * Each run of the daemon echoes on a beat of its own. Counted from the last echo instead, nodes
 * that were served together would reach the arbitrator together for ever.
 */
export function nextEchoMs(
  nowMs: number,
  timeoutMs: number,
  instanceId: bigint,
  shortMs = Infinity,
): number {
  const longestMs = Math.min(timeoutMs / ECHOES_PER_TIMEOUT, shortMs / ECHOES_PER_SHORT_HOLD);
  const periodMs = Math.max(Math.floor(longestMs), 1);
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

  get fastestRoundTripMs(): number {
    return Math.min(this.slowestRoundTripMs, ...this.roundTripsMs);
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
