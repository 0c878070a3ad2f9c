/** Each scenario is one run, and returns its figures under the names that the tables print. */
import { execFile } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { withLab } from "../../test/lab/index.js";
import { progress, quantile, type Figures } from "../report.js";
import type { Tally } from "./orders.js";
import {
  programPath,
  residentMegabytes,
  type Generator,
  type Rig,
  type Server,
  type ServerKind,
} from "./rig.js";

const run = promisify(execFile);

/** Two of stock's 8 s heartbeats. */
export const STEADY_MS = 16_000;
/** For this long after a join, status still looks at the cluster and V8 still compiles. */
export const CALMING_MS = 20_000;
/** The clusters that split have a generator to themselves, so that no other work is timed. */
const TIMED_CLUSTERS_MAX = 200;
const NODES_PER_SPLIT = 10;
export const DEFAULT_CONNECT_TIMEOUT_MS = 8000;
const LIST_BYTES_MAX = 64 * 1024 * 1024;
const RETURN_MS_MAX = 300_000;
const RECOUNT_GAP_MS = 100;
const TOOL_RUNS = 15;
const IDLE_MS = 3000;

interface Phase extends Tally {
  readonly elapsedMs: number;
  readonly serverCpuMs: number;
}

/** Runs `work`, and says what it cost and whom it harmed. */
export async function phase(
  name: string,
  server: Server,
  generators: readonly Generator[],
  work: () => Promise<unknown>,
): Promise<Phase> {
  progress(`  ${name}`);
  const tallies = (): Promise<Tally[]> =>
    Promise.all(generators.map((each) => each.order("tally")));
  await tallies();
  const [startMs, startCpuMs] = [performance.now(), server.cpuMs];
  await work();
  const [elapsedMs, serverCpuMs] = [performance.now() - startMs, server.cpuMs - startCpuMs];
  const all = await tallies();
  const sum = (key: keyof Tally): number => all.reduce((total, tally) => total + tally[key], 0);
  const lost = { votesLost: sum("votesLost"), connectionsLost: sum("connectionsLost") };
  return { elapsedMs, serverCpuMs, cpuMs: sum("cpuMs"), ...lost };
}

export const percent = (cpuMs: number, { elapsedMs }: Phase): number => (100 * cpuMs) / elapsedMs;

export function timedClustersOf(nodes: number): number {
  return Math.min(Math.ceil(nodes / 5), TIMED_CLUSTERS_MAX);
}

export function paceAll(generators: readonly Generator[], on: boolean): Promise<unknown> {
  return Promise.all(generators.map((generator) => generator.order("pace", on)));
}

/** Steady heartbeats, then splits in the clusters of the first generator. */
async function serve(
  server: Server,
  generators: readonly Generator[],
  nodes: number,
): Promise<[Figures, Phase[]]> {
  const count = Math.max(timedClustersOf(nodes), Math.floor(nodes / NODES_PER_SPLIT));
  await paceAll(generators, true);
  await sleep(CALMING_MS);
  const steady = await phase("steady", server, generators, () => sleep(STEADY_MS));
  let waitsMs: number[] = [];
  const splits = await phase("splits", server, generators, async () => {
    waitsMs = (await generators[0]?.order("split", count)) ?? [];
  });
  await paceAll(generators, false);
  const figures = {
    "Server CPU, steady (%)": percent(steady.serverCpuMs, steady),
    "Generator CPU, steady (%)": percent(steady.cpuMs, steady),
    "Split decided, median (ms)": quantile(waitsMs, 0.5),
    "Split decided, p99 (ms)": quantile(waitsMs, 0.99),
    "Memory (MB)": server.megabytes,
  };
  return [figures, [steady, splits]];
}

function lossesIn(phases: readonly Phase[]): Figures {
  return {
    "Votes lost": phases.reduce((sum, { votesLost }) => sum + votesLost, 0),
    "Connections lost": phases.reduce((sum, { connectionsLost }) => sum + connectionsLost, 0),
  };
}

export function joinAll(generators: readonly Generator[]): Promise<unknown> {
  return Promise.all(generators.map((generator) => generator.order("join")));
}

/** Nodes join, idle and split. Without `leases`, they speak only the stock protocol. */
export async function fleetLoad(
  rig: Rig,
  kind: ServerKind,
  { nodes, leases }: { nodes: number; leases: boolean },
): Promise<Figures> {
  const server = await rig.server(kind);
  await server.start();
  const timed = timedClustersOf(nodes);
  const all = await Promise.all([
    rig.generator(server, { leases, clusters: timed, timed: true }),
    rig.generator(server, { leases, firstCluster: timed, clusters: nodes / 2 - timed }),
  ]);
  const idleMegabytes = server.megabytes;
  const join = await phase(`${nodes} nodes join`, server, all, () => joinAll(all));
  const [figures, phases] = await serve(server, all, nodes);
  return {
    "All joined (s)": join.elapsedMs / 1000,
    "Server CPU, joining (%)": percent(join.serverCpuMs, join),
    "Generator CPU, joining (%)": percent(join.cpuMs, join),
    ...figures,
    "Time to join per node (ms)": join.elapsedMs / nodes,
    "Memory per node (kB)": (1024 * (server.megabytes - idleMegabytes)) / nodes,
    ...lossesIn([join, ...phases]),
  };
}

async function listAndScrape(rig: Rig, kind: ServerKind, server: Server): Promise<void> {
  const tool = [programPath("qnetd-tool", kind), "-lv", "-p", server.socketFile];
  await run(rig.nodeOf(kind), tool, { maxBuffer: LIST_BYTES_MAX });
  for (const path of ["/metrics", "/status", "/"]) {
    const response = await fetch(`http://127.0.0.1:${server.httpPort}${path}`);
    if (!response.ok) throw new Error(`${path} answered ${response.status}.`);
    await response.arrayBuffer();
  }
}

/** A generator that has yet to notice the loss takes its nodes for served, so the server must agree. */
async function untilBack(server: Server, all: readonly Generator[], count: number): Promise<void> {
  const untilMs = performance.now() + RETURN_MS_MAX;
  const settle = (): Promise<unknown> => Promise.all(all.map((each) => each.order("settle")));
  // The local socket opens a little after the port.
  while ((await settle().then(() => server.clientCount().catch(() => 0))) < count) {
    if (performance.now() > untilMs)
      throw new Error(`The nodes were not back in ${RETURN_MS_MAX / 1000} s.`);
    await sleep(RECOUNT_GAP_MS);
  }
  await settle();
}

/** Nodes with leases: half join beside the rest, all are listed, and the server is killed. */
export async function leaseLoad(
  rig: Rig,
  kind: ServerKind,
  nodes: number,
  lone: number,
): Promise<Figures> {
  const server = await rig.server(kind, true);
  await server.start();
  const clusters = Math.floor((nodes - lone) / 4);
  const plan = { clusters, leases: true, connectTimeoutMs: DEFAULT_CONNECT_TIMEOUT_MS };
  const timed = timedClustersOf(2 * clusters);
  const [splitting, early, crowd, survivors] = await Promise.all([
    rig.generator(server, { ...plan, clusters: timed, timed: true }),
    rig.generator(server, { ...plan, firstCluster: timed, clusters: clusters - timed }),
    rig.generator(server, { ...plan, firstCluster: clusters }),
    rig.generator(server, {
      ...plan,
      firstCluster: 2 * clusters,
      clusters: lone,
      loneSurvivors: true,
    }),
  ]);
  const firstHalf = [splitting, early, survivors];
  const all = [...firstHalf, crowd];
  progress("  the first half joins");
  await joinAll(firstHalf);
  const rush = await phase("the crowd joins", server, firstHalf, () => crowd.order("join"));
  const [figures, phases] = await serve(server, all, nodes);
  const reading = await phase("list and scrape", server, all, () =>
    listAndScrape(rig, kind, server),
  );

  progress("  restart");
  const clientCount = await server.clientCount();
  const killedMs = performance.now();
  await server.stop();
  await server.start();
  await untilBack(server, all, clientCount);
  const [backMs, backCpuMs] = [performance.now() - killedMs, server.cpuMs];
  const tallies = await Promise.all(all.map((generator) => generator.order("tally")));
  return {
    "The second half joined (s)": rush.elapsedMs / 1000,
    "Leases lost to that crowd": rush.votesLost,
    ...figures,
    ...lossesIn(phases),
    "List, metrics, status and page (s)": reading.elapsedMs / 1000,
    "Leases lost to those": reading.votesLost,
    [`Of ${lone} lone survivors, kept the vote through a restart`]:
      lone - (tallies[all.indexOf(survivors)]?.votesLost ?? NaN),
    "All back after the restart (s)": backMs / 1000,
    "Server CPU until then, per node (ms)": backCpuMs / nodes,
    "Generator CPU until then, per node (ms)":
      tallies.reduce((sum, { cpuMs }) => sum + cpuMs, 0) / nodes,
    "Memory then (MB)": server.megabytes,
  };
}

async function medianRunMs(program: string, args: readonly string[]): Promise<number> {
  const timesMs: number[] = [];
  while (timesMs.length < TOOL_RUNS) {
    const startMs = performance.now();
    await run(program, args);
    timesMs.push(performance.now() - startMs);
  }
  return quantile(timesMs, 0.5);
}

/** An arbitrator that nobody uses, and its status tool. */
export async function idle(rig: Rig, kind: ServerKind): Promise<Figures> {
  const server = await rig.server(kind);
  const listenMs = await server.start();
  await sleep(IDLE_MS);
  const figures = { "Listening after (ms)": listenMs, "Arbitrator, idle (MB)": server.megabytes };
  const args = ["-s", "-p", server.socketFile];
  if (kind === "stock") {
    return {
      ...figures,
      "Status tool (ms)": await medianRunMs("/usr/bin/corosync-qnetd-tool", args),
    };
  }
  const node = rig.nodeOf(kind);
  return {
    ...figures,
    "Status tool (ms)": await medianRunMs(node, [programPath("qnetd-tool"), ...args]),
    "Node.js alone (ms)": await medianRunMs(node, ["-e", ""]),
  };
}

/** A node daemon that has the vote, on real corosync. */
export function idleNode(rig: Rig, kind: ServerKind): Promise<Figures> {
  const flavour = kind === "stock" ? "stock" : "castvote";
  return withLab({ arbitrator: flavour, nodes: [flavour, flavour] }, async (lab) => {
    const { qdevice } = lab.node(1);
    if (kind === "bundled")
      await qdevice.restart({ command: [rig.bundledNode, programPath("qdevice")] });
    await lab.waitForVote();
    await sleep(IDLE_MS);
    return { "Node daemon, idle (MB)": residentMegabytes(qdevice.process.pid) };
  });
}

const SOAK_STAGES = 10;
const SOAK_VISITS_PER_SECOND = 10;
export const SOAK_CLUSTERS = 500;

/** Clusters join, split and leave for a long time. Memory is read after each tenth of it. */
export async function soak(rig: Rig, kind: ServerKind, minutes: number): Promise<Figures> {
  const server = await rig.server(kind);
  await server.start();
  const fleet = await rig.generator(server, { clusters: SOAK_CLUSTERS, leases: true });
  const figures: Figures = { "Clusters served": 0 };
  for (let stage = 1; stage <= SOAK_STAGES; stage++) {
    const visits = await fleet.order(
      "churn",
      (minutes * 60_000) / SOAK_STAGES,
      SOAK_VISITS_PER_SECOND,
    );
    const name = `Memory after ${(stage * minutes) / SOAK_STAGES} min (MB)`;
    figures["Clusters served"] = visits + (figures["Clusters served"] ?? 0);
    figures[name] = server.megabytes;
    progress(`  ${name}: ${figures[name].toFixed(1)}`);
  }
  return figures;
}
