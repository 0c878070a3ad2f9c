/** Draws operations from a seed. No outcome feeds back, so a seed always gives the same plan. */
import type { Flavour } from "../../test/lab/index.js";
import { Random } from "../../test/sim/random.js";
import {
  after,
  canBeQuorate,
  type Cluster,
  describeOperation,
  flavourOf,
  NODE_NUMBERS,
  type Operation,
  ringsOf,
  without,
} from "./cluster.js";

export interface Move {
  /** The pause before it, in multiples of the timeout. */
  readonly pauseTimeouts: number;
  readonly operation: Operation;
  readonly before: Cluster;
  readonly after: Cluster;
}

/** One operation, or two in quick succession. The clusters come to rest after each step. */
export interface Step {
  readonly number: number;
  readonly moves: readonly Move[];
  readonly before: Cluster;
  readonly after: Cluster;
}

/** The life of one pair of clusters. */
export interface Episode {
  readonly number: number;
  readonly start: Cluster;
  readonly steps: readonly Step[];
}

export const EPISODE_STEPS = 15;
export const EPISODES_MAX = 1000;
const SECOND_MOVE_CHANCE = 0.25;
/** Most operations leave a side that can win, or there would be little to compare. */
const HOPELESS_CHANCE = 0.15;
const OLDER_FLAVOURS: readonly Flavour[] = ["castvote", "castvote", "stock", "released"];
/** Corosync refuses or delays a reload during a membership change, so none comes second. */
const RELOADS: readonly Operation["kind"][] = ["reload", "add", "remove"];

type Choice = readonly [weight: number, operation: Operation | undefined];

function tenths(value: number): number {
  return Math.round(10 * value) / 10;
}

/** The next upgrade, if any is left. A node that is down waits until it runs. */
function nextUpgrade(cluster: Cluster, arbitratorFirst: boolean): Operation | undefined {
  const node = cluster.up.find((number) => flavourOf(cluster, number) !== "castvote");
  if (cluster.arbitrator !== "castvote" && (arbitratorFirst || node === undefined)) {
    return { kind: "upgradeArbitrator" };
  }
  return node === undefined ? undefined : { kind: "upgradeNode", node };
}

/** Those that one reload takes off the list for every other node. */
function removable(cluster: Cluster): readonly number[] {
  const { listed, parted, stray } = cluster;
  if (listed.length < 3 || stray !== undefined) return [];
  if (parted.length === 0) return listed;
  return parted.length === 1 && (ringsOf(cluster)[0]?.length ?? 0) > 1 ? parted : [];
}

function choicesOf(cluster: Cluster, arbitratorFirst: boolean, random: Random): Choice[] {
  const { listed, up, parted, stray } = cluster;
  const on = (
    nodes: readonly number[],
    make: (node: number) => Operation,
  ): Operation | undefined => (nodes.length === 0 ? undefined : make(random.pick(nodes)));
  const when = (condition: boolean, operation: Operation): Operation | undefined =>
    condition ? operation : undefined;
  const calm = parted.length === 0 && stray === undefined && up.length > 0;
  const killed = random.chance(0.3);
  const downTimeouts = random.chance(0.75) ? 0 : tenths(random.between(0.2, 1.5));
  const timeouts = tenths(random.between(0.1, random.chance(0.7) ? 0.5 : 1.5));
  const first = random.pick(listed);
  const pair = listed.length === 4 && random.chance(0.6);
  const side = pair ? [first, random.pick(without(listed, first))].sort() : [first];
  const unlisted = calm ? without(NODE_NUMBERS, ...listed) : [];
  return [
    [3, on(up, (node) => ({ kind: "stop", node }))],
    [2, on(up, (node) => ({ kind: "powerOff", node }))],
    [1, on(up, (node) => ({ kind: "crashCorosync", node }))],
    [6, on(without(listed, ...up), (node) => ({ kind: "boot", node }))],
    [3, on(up, (node) => ({ kind: "restartNode", node, killed }))],
    [3, { kind: "restartArbitrator", killed, downTimeouts }],
    [7, nextUpgrade(cluster, arbitratorFirst)],
    [1.5, when(calm, { kind: "reload", heuristics: random.chance(0.5) })],
    [1.5, on(unlisted, (node) => ({ kind: "add", node }))],
    [2.5, on(removable(cluster), (node) => ({ kind: "remove", node }))],
    [3, on(stray === undefined ? [] : [stray], (node) => ({ kind: "powerOff", node }))],
    [3, when(parted.length === 0 && up.length > 1, { kind: "split", nodes: side })],
    [5, when(parted.length > 0, { kind: "heal" })],
    [3, on(up, (node) => ({ kind: "blip", nodes: random.chance(0.5) ? up : [node], timeouts }))],
  ];
}

function draw(choices: readonly Choice[], random: Random): Operation | undefined {
  let left = random.between(
    0,
    choices.reduce((sum, [weight]) => sum + weight, 0),
  );
  return choices.find(([weight]) => (left -= weight) < 0)?.[1];
}

function planMove(
  before: Cluster,
  second: boolean,
  arbitratorFirst: boolean,
  random: Random,
): Move {
  // Restarting the arbitrator is always possible, so this ends.
  for (;;) {
    const operation = draw(choicesOf(before, arbitratorFirst, random), random);
    if (operation === undefined) continue;
    const next = after(before, operation);
    if (RELOADS.includes(operation.kind) && (second || next.up.length === 0)) continue;
    if (!canBeQuorate(next) && operation.kind !== "boot" && !random.chance(HOPELESS_CHANCE))
      continue;
    const pauseTimeouts = second ? tenths(random.between(0.1, 1)) : 0;
    return { pauseTimeouts, operation, before, after: next };
  }
}

export function planEpisode(seed: number, number: number, stepCount = EPISODE_STEPS): Episode {
  const random = new Random(seed * EPISODES_MAX + number);
  const flavour = random.pick(OLDER_FLAVOURS);
  const arbitratorFirst = random.chance(0.5);
  const listed = NODE_NUMBERS.slice(0, random.pick([2, 2, 3, 4]));
  const start: Cluster = {
    algorithm: random.pick(["ffsplit", "lms"] as const),
    arbitrator: flavour,
    flavours: NODE_NUMBERS.map(() => flavour),
    listed,
    up: listed,
    parted: [],
    stray: undefined,
    heuristics: false,
  };
  const steps: Step[] = [];
  while (steps.length < stepCount) {
    const before = steps.at(-1)?.after ?? start;
    const first = planMove(before, false, arbitratorFirst, random);
    const second = random.chance(SECOND_MOVE_CHANCE)
      ? planMove(first.after, true, arbitratorFirst, random)
      : undefined;
    const moves = second ? [first, second] : [first];
    steps.push({ number: steps.length + 1, moves, before, after: (second ?? first).after });
  }
  return { number, start, steps };
}

export function planRun(seed: number, stepCount: number): Episode[] {
  return Array.from({ length: Math.ceil(stepCount / EPISODE_STEPS) }, (_, index) =>
    planEpisode(seed, index + 1, Math.min(stepCount - index * EPISODE_STEPS, EPISODE_STEPS)),
  );
}

export function describeStep({ moves }: Step): string {
  return moves
    .map(({ pauseTimeouts, operation }) => {
      const pause = pauseTimeouts === 0 ? "" : `${pauseTimeouts} T later `;
      return pause + describeOperation(operation);
    })
    .join("; ");
}
