/** Plays one episode in two labs at the same moments, and judges each step. */
import { mkdir, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type Cluster, describeCluster } from "./cluster.js";
import { RECENT_TIMEOUTS } from "./exceptions.js";
import { beganAlike, judge, type Judged, quorateBefore } from "./judge.js";
import { describeStep, type Episode, type Step } from "./plan.js";
import type { Comparison } from "./records.js";
import { Stage } from "./stage.js";

export interface Settings {
  readonly timeoutMs: number;
  readonly waitMs: number;
}

export interface PlayedStep {
  readonly step: Step;
  readonly startMs: number;
  readonly endMs: number;
  readonly comparison: Comparison;
  readonly beganAlike: boolean;
  readonly differences: readonly Judged[];
}

export interface PlayedEpisode {
  readonly episode: Episode;
  readonly steps: PlayedStep[];
  /** Why the remaining steps were not played. */
  failure?: string;
}

type Stages = readonly [stock: Stage, ours: Stage];

const CHECK_MS = 100;
/** Corosync's timestamps lag by a few milliseconds, which would put an effect before its step. */
const COARSE_CLOCK_MS = 50;
/** Lets an operation show its effects before the clusters can pass for being at rest. */
const DWELL_TIMEOUTS = 0.4;
/** A membership change, and then `sync_timeout`. */
const PATIENCE_TIMEOUTS = 4;

/** Waits for both, so that nothing is still at work on a lab when it is closed. */
async function inBoth(stages: Stages, work: (stage: Stage) => Promise<void>): Promise<void> {
  for (const [index, result] of (await Promise.allSettled(stages.map(work))).entries()) {
    if (result.status === "fulfilled") continue;
    const [cause] = String(result.reason).split("\n");
    throw new Error(`in ${index === 0 ? "stock" : "castvote"}'s lab: ${cause}`);
  }
}

/** Keeps the daemons running until `done` or the time is up. */
async function watch(
  stages: Stages,
  cluster: Cluster,
  durationMs: number,
  done?: (stage: Stage) => Promise<boolean>,
): Promise<void> {
  const endMs = performance.now() + durationMs;
  while (performance.now() < endMs) {
    await sleep(CHECK_MS);
    await inBoth(stages, (stage) => stage.supervise(cluster));
    if (done && (await done(stages[0])) && (await done(stages[1]))) return;
  }
}

async function playStep(
  stages: Stages,
  step: Step,
  earlier: readonly PlayedStep[],
  { timeoutMs, waitMs }: Settings,
): Promise<PlayedStep> {
  const startMs = Date.now();
  await sleep(COARSE_CLOCK_MS);
  for (const move of step.moves) {
    await watch(stages, move.before, move.pauseTimeouts * timeoutMs);
    await inBoth(stages, (stage) => stage.perform(move));
  }
  const { after } = step;
  await watch(stages, after, DWELL_TIMEOUTS * timeoutMs);
  await watch(stages, after, PATIENCE_TIMEOUTS * timeoutMs, (stage) => stage.isAtRest(after));

  const endMs = Date.now();
  const record = (stage: Stage) => stage.record(after.up, startMs, endMs);
  const [stock, ours] = await Promise.all([record(stages[0]), record(stages[1])]);
  const comparison = { stock, ours };
  const recent = earlier
    .filter((played) => startMs - played.endMs < RECENT_TIMEOUTS * timeoutMs)
    .map((played) => played.step);
  const differences = judge(comparison, { step, recent, timeoutMs }, waitMs);
  return { step, startMs, endMs, comparison, beganAlike: beganAlike(comparison), differences };
}

function describePlayed({ step, startMs, comparison, differences }: PlayedStep): string {
  const [stock, ours] = [comparison.stock, comparison.ours].map(quorateBefore);
  return [
    `${new Date(startMs).toISOString().slice(11, 23)} step ${step.number}: ${describeStep(step)}`,
    `    before: ${describeCluster(step.before)}`,
    `    quorate before: {${stock}} under stock, {${ours}} under castvote`,
    ...differences.map(({ text, exception }) => `    ${exception?.name ?? "FINDING"}: ${text}`),
  ].join("\n");
}

/** Leaves the steps and every log of both labs in `logFile`. */
export async function playEpisode(
  episode: Episode,
  settings: Settings,
  logFile: string,
): Promise<PlayedEpisode> {
  const played: PlayedEpisode = { episode, steps: [] };
  const created: Stage[] = [];
  const create = async (allStock: boolean): Promise<Stage> => {
    const stage = await Stage.create(episode.start, settings.timeoutMs, allStock);
    created.push(stage);
    return stage;
  };
  try {
    const stages: Stages = [await create(true), await create(false)];
    await inBoth(stages, (stage) => stage.start(episode.start));
    for (const step of episode.steps) {
      played.steps.push(await playStep(stages, step, played.steps, settings));
    }
  } catch (error) {
    played.failure = error instanceof Error ? error.message : String(error);
  }
  const reports = created.map(({ lab }, index) => {
    return `=== ${index === 0 ? "stock" : "castvote"}'s lab\n${lab.report(Infinity)}`;
  });
  await Promise.all(created.map(({ lab }) => lab.close()));
  await mkdir(dirname(logFile), { recursive: true });
  await writeFile(logFile, [...played.steps.map(describePlayed), ...reports, ""].join("\n"));
  return played;
}
