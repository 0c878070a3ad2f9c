/** Plays ordinary operations on real corosync, under stock and under castvote side by side. */
import { join, relative } from "node:path";
import { Command } from "commander";
import { ROOT } from "../deploy/package/runtime.js";
import { LAB_NEEDS } from "../test/lab/index.js";
import { buildRelease, RELEASE_COMMIT } from "../test/lab/release.js";
import { inParallel, requireLab } from "./labs.js";
import { describeCluster } from "./operations/cluster.js";
import { EXCEPTIONS } from "./operations/exceptions.js";
import {
  describeStep,
  type Episode,
  EPISODE_STEPS,
  EPISODES_MAX,
  planEpisode,
  planRun,
} from "./operations/plan.js";
import { type PlayedEpisode, playEpisode } from "./operations/play.js";
import { integerFrom, markdownTable, progress, quantile, seconds } from "./report.js";

interface Options {
  seed: number;
  steps?: number;
  episode?: number;
  timeout: number;
  wait: number;
  pairs: number;
  plan?: true;
}

const COMMAND = "npm run bench:operations --";
const STEPS_DEFAULT = 300;
const SEED_MAX = 1_000_000;
const EXIT_FINDING = 1;
const EXIT_UNPLAYED = 2;

const program = new Command(COMMAND)
  .description("Plays ordinary operations on real corosync, under stock and under castvote.")
  .option("--seed <number>", "decides every operation", integerFrom(0, SEED_MAX), 1)
  .option(
    "--steps <count>",
    `how many to play (default: ${STEPS_DEFAULT}, or a whole episode)`,
    integerFrom(1, EPISODES_MAX * EPISODE_STEPS),
  )
  .option("--episode <number>", "play only this episode of the seed", integerFrom(1, EPISODES_MAX))
  .option("--timeout <ms>", "quorum.device.timeout", integerFrom(3400, 30_000), 4000)
  .option("--wait <ms>", "how much later than stock is no finding", integerFrom(0, 60_000), 1500)
  .option("--pairs <count>", "how many pairs of clusters run at once", integerFrom(1, 16), 4)
  .option("--plan", "print the steps, and play none")
  .parse();
const options = program.opts<Options>();

function plan({ seed, steps, episode }: Options): Episode[] {
  if (episode === undefined) return planRun(seed, steps ?? STEPS_DEFAULT);
  if (steps !== undefined && steps > EPISODE_STEPS) {
    program.error(`An episode has ${EPISODE_STEPS} steps. Give fewer, or leave --episode out.`);
  }
  return [planEpisode(seed, episode, steps)];
}

function describePlan({ number, start, steps }: Episode): string {
  const lines = steps.map((step) => `  ${step.number}. ${describeStep(step)}`);
  return [`Episode ${number}: ${describeCluster(start)}`, ...lines].join("\n");
}

function logFileOf({ number }: Episode): string {
  return join(ROOT, "build", "operations", `seed-${options.seed}-episode-${number}.log`);
}

function describeReplay(episode: Episode, stepNumber: number): string {
  const { seed, timeout, wait } = options;
  const flags = `--seed ${seed} --episode ${episode.number} --steps ${stepNumber}`;
  return `  Logs: ${relative(ROOT, logFileOf(episode))}
  Replay: ${COMMAND} ${flags} --timeout ${timeout} --wait ${wait}`;
}

function findingsOf({ episode, steps }: PlayedEpisode): string[] {
  return steps.flatMap(({ step, differences }) =>
    differences
      .filter(({ exception }) => exception === undefined)
      .map(
        ({ text }) => `Episode ${episode.number}, step ${step.number}: ${text}.
  Cluster: ${describeCluster(step.before)}
  Step: ${describeStep(step)}
${describeReplay(episode, step.number)}`,
      ),
  );
}

function failuresOf({ episode, steps, failure }: PlayedEpisode): string[] {
  if (failure === undefined) return [];
  const number = steps.length + 1;
  return [
    `Episode ${episode.number} broke off at step ${number}, ${failure}\n${describeReplay(episode, number)}`,
  ];
}

function summarise(episodes: readonly PlayedEpisode[]): string {
  const steps = episodes.flatMap((episode) => episode.steps);
  const differences = steps.flatMap((step) => step.differences);
  const count = (test: (step: (typeof steps)[number]) => boolean) => `${steps.filter(test).length}`;
  const lostBy = (loser: "stock" | "ours", keeper: "stock" | "ours") =>
    count(({ beganAlike, comparison }) => {
      const keeps = (lab: "stock" | "ours") => comparison[lab].nodes.some((n) => n.stayedQuorate);
      return beganAlike && keeps(keeper) && !keeps(loser);
    });
  const excepted = EXCEPTIONS.map((exception) => [
    `Exception, ${exception.name}`,
    `${differences.filter((difference) => difference.exception === exception).length}`,
  ]);
  const start = (lab: "stock" | "ours"): string => {
    const startsMs = steps.flatMap(({ comparison }) => comparison[lab].startsMs);
    return startsMs.length === 0 ? "no time" : seconds(quantile(startsMs, 0.5));
  };
  const table = markdownTable([
    [`Seed ${options.seed}, T = ${seconds(options.timeout)}`, "Steps"],
    ["Played", `${steps.length}`],
    ["Began with different nodes quorate, so only their ends compare", count((s) => !s.beganAlike)],
    ["Two quorate halves in stock's lab", count((s) => s.comparison.stock.doubleQuorumMs > 0)],
    ["Two quorate halves in castvote's lab", count((s) => s.comparison.ours.doubleQuorumMs > 0)],
    ["No node stayed quorate in stock's lab, and one did in castvote's", lostBy("stock", "ours")],
    ["No node stayed quorate in castvote's lab, and one did in stock's", lostBy("ours", "stock")],
    ...excepted,
    ["Findings", count((s) => s.differences.some(({ exception }) => exception === undefined))],
  ]);
  return `${table}

The median daemon took ${start("stock")} to start in stock's lab, and ${start("ours")} in castvote's.`;
}

async function run(episodes: readonly Episode[]): Promise<number> {
  requireLab(program, { ...LAB_NEEDS, commit: RELEASE_COMMIT });
  await buildRelease();
  const settings = { timeoutMs: options.timeout, waitMs: options.wait };
  const played: PlayedEpisode[] = [];
  progress(
    `Playing ${episodes.length} episodes, ${options.pairs} at once. Each takes about 2 minutes.`,
  );
  await inParallel(episodes, options.pairs, async (episode) => {
    const result = await playEpisode(episode, settings, logFileOf(episode));
    played.push(result);
    const counts = `${result.steps.length} steps, ${findingsOf(result).length} findings`;
    progress(`[${played.length}/${episodes.length}] episode ${episode.number}: ${counts}`);
  });

  played.sort((a, b) => a.episode.number - b.episode.number);
  const [findings, failures] = [played.flatMap(findingsOf), played.flatMap(failuresOf)];
  console.log([...findings, ...failures, summarise(played)].join("\n\n"));
  if (findings.length > 0) return EXIT_FINDING;
  return failures.length > 0 ? EXIT_UNPLAYED : 0;
}

if (options.plan) console.log(plan(options).map(describePlan).join("\n\n"));
else process.exitCode = await run(plan(options));
