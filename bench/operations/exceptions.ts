/**
 * The differences from stock that are expected. Each is recognised by the plan and by corosync's
 * logs, never by castvote's own account of why it waited.
 */
import { type Cluster, flavourOf, hasSpareVote } from "./cluster.js";
import type { Comparison, Difference } from "./records.js";
import type { Move, Step } from "./plan.js";

export interface History {
  readonly step: Step;
  /** The steps before it that ended less than `RECENT_TIMEOUTS` before it began. */
  readonly recent: readonly Step[];
  readonly timeoutMs: number;
}

export interface Exception {
  readonly name: string;
  readonly kinds: readonly Difference["kind"][];
  /** It excuses no more delay than this, beyond the stated wait and the daemons' starts. */
  readonly lateTimeoutsMax: number;
  readonly applies: (history: History, comparison: Comparison) => boolean;
}

/** A stock node's hold, which is also what a restarted arbitrator presumes. */
const HOLD_TIMEOUTS = 1.84;
export const RECENT_TIMEOUTS = HOLD_TIMEOUTS;
/** A lease outlives an outage of 0.8 T, less the time to get through again. */
const OUTAGE_TIMEOUTS_MIN = 0.6;
/** Stock's arbitrator gives a silent node up after 1.5 heartbeats. */
const STOCK_SILENCE_TIMEOUTS = 1.2;

function runs(cluster: Cluster, flavour: Cluster["arbitrator"]): boolean {
  return cluster.up.some((node) => flavourOf(cluster, node) === flavour);
}

/** The node that goes, in this move, without a word to the arbitrator. */
function vanishing({ operation }: Move): number | undefined {
  if (operation.kind === "powerOff") return operation.node;
  return operation.kind === "restartNode" && operation.killed ? operation.node : undefined;
}

function isLongBlip({ operation }: Move): boolean {
  return operation.kind === "blip" && operation.timeouts >= OUTAGE_TIMEOUTS_MIN;
}

function restartsArbitrator({ operation }: Move): boolean {
  return operation.kind === "restartArbitrator" || operation.kind === "upgradeArbitrator";
}

/** Whether no node can show the new arbitrator a running lease for the ring that it is in. */
function restartsWithoutClaim(step: Step): boolean {
  return step.moves.some((move) => {
    if (!restartsArbitrator(move)) return false;
    const { operation, before } = move;
    const outlasts = "downTimeouts" in operation && operation.downTimeouts >= OUTAGE_TIMEOUTS_MIN;
    const hadLeases = before.arbitrator !== "stock" && !runs(before, "stock");
    const disturbed = step.moves.some(
      (other) =>
        !restartsArbitrator(other) &&
        other.operation.kind !== "reload" &&
        other.pauseTimeouts < OUTAGE_TIMEOUTS_MIN,
    );
    return outlasts || !hadLeases || disturbed || before.up.length === 0;
  });
}

export const EXCEPTIONS: readonly Exception[] = [
  {
    name: "stock's arbitrator makes no promise",
    kinds: ["double quorum"],
    lateTimeoutsMax: Infinity,
    applies: ({ step }) => step.before.arbitrator === "stock",
  },
  {
    name: "start: the delay is the time that a daemon took to start",
    kinds: ["late"],
    lateTimeoutsMax: 0,
    applies: (_, { ours }) => ours.startsMs.length > 0,
  },
  {
    name: "a daemon of the first release still ran",
    kinds: ["lost quorum", "no quorum", "no vote", "late"],
    lateTimeoutsMax: Infinity,
    applies: ({ step: { before } }) => before.arbitrator === "released" || runs(before, "released"),
  },
  {
    name: "stock had two quorate halves",
    kinds: ["lost quorum", "late"],
    lateTimeoutsMax: Infinity,
    applies: (_, { stock }) => stock.doubleQuorumMs > 0,
  },
  {
    name: "another side stayed quorate instead",
    kinds: ["lost quorum", "late"],
    lateTimeoutsMax: Infinity,
    applies: (_, { stock, ours }) =>
      ours.nodes.some((node, index) => node.stayedQuorate && !stock.nodes[index]?.atWork),
  },
  {
    name: "hold: a node vanished while its ring needed the vote",
    kinds: ["late"],
    lateTimeoutsMax: HOLD_TIMEOUTS,
    applies: ({ step }) =>
      step.moves.some((move) => vanishing(move) !== undefined && !hasSpareVote(move.before)),
  },
  {
    name: "hold: the arbitrator restarted, and no lease showed who had the vote",
    kinds: ["late"],
    lateTimeoutsMax: HOLD_TIMEOUTS,
    applies: ({ step, recent }) => {
      // Once every node has reported, nothing is left to presume.
      const whole = recent.findLastIndex(({ after }) => after.up.length === after.listed.length);
      return [...recent.slice(whole + 1), step].some(restartsWithoutClaim);
    },
  },
  {
    name: "lease: a ring that needed the vote was cut off for longer than its lease",
    kinds: ["lost quorum", "late"],
    lateTimeoutsMax: HOLD_TIMEOUTS,
    applies: ({ step }) => step.moves.some(isLongBlip) && !hasSpareVote(step.after),
  },
  {
    name: "beat: a stock node vanished at another point of its heartbeat in each lab",
    kinds: ["late"],
    lateTimeoutsMax: STOCK_SILENCE_TIMEOUTS,
    applies: ({ step }) =>
      step.moves.some((move) => {
        const node = vanishing(move);
        if (node === undefined) return false;
        return move.before.arbitrator === "stock" || flavourOf(move.before, node) === "stock";
      }),
  },
  {
    name: "beat: a blip caught a stock node's echo in one lab only",
    kinds: ["lost quorum", "late"],
    lateTimeoutsMax: STOCK_SILENCE_TIMEOUTS,
    applies: ({ step }) =>
      step.moves.some(({ operation, before }) => {
        if (operation.kind !== "blip") return false;
        return operation.nodes.some((node) => flavourOf(before, node) === "stock");
      }),
  },
];

export function exceptionFor(
  { kind, lateMs }: Difference,
  comparison: Comparison,
  history: History,
  waitMs: number,
): Exception | undefined {
  const allowedMs = comparison.ours.startsMs.reduce((sum, ms) => sum + ms, waitMs);
  return EXCEPTIONS.find(
    ({ kinds, lateTimeoutsMax, applies }) =>
      kinds.includes(kind) &&
      lateMs <= allowedMs + lateTimeoutsMax * history.timeoutMs &&
      applies(history, comparison),
  );
}
