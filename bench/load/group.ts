/** A fleet on a group of three, on real etcd: what a standby costs, and what a change of owner does. */
import { setTimeout as sleep } from "node:timers/promises";
import { preinit, WireClient } from "../../test/support/wire-client.js";
import { progress, quantile, type Figures } from "../report.js";
import type { Generator, Rig, Server, ServerKind } from "./rig.js";
import {
  CALMING_MS,
  DEFAULT_CONNECT_TIMEOUT_MS,
  joinAll,
  paceAll,
  percent,
  phase,
  STEADY_MS,
  timedClustersOf,
} from "./scenarios.js";

const MEMBERS = 3;
const OWNER_MS_MAX = 30_000;
const ASK_GAP_MS = 10;
const SPLITS = 500;

interface Term {
  readonly id: bigint | undefined;
  readonly owner: Server;
}

/** Greets `member` as a node does, until the owner of another term than `past` answers. */
async function nextTerm(members: readonly Server[], member: Server, past?: Term): Promise<Term> {
  const untilMs = performance.now() + OWNER_MS_MAX;
  while (performance.now() < untilMs) {
    const client = await WireClient.connect(member.port);
    client.send({ ...preinit("bench"), instanceId: 0n });
    const frame = await client.next().finally(() => client.destroy());
    const reply = frame?.type === "preinitReply" ? frame : undefined;
    const owner = members.find(({ port }) => reply?.groupOwner?.endsWith(`:${port}`));
    if (owner && reply?.instanceId !== past?.id) return { id: reply?.instanceId, owner };
    await sleep(ASK_GAP_MS);
  }
  throw new Error(`The group had no new owner within ${OWNER_MS_MAX / 1000} s.`);
}

export async function groupLoad(
  rig: Rig,
  kind: ServerKind,
  nodes: number,
  lone: number,
): Promise<Figures> {
  const members = await rig.group(kind, MEMBERS);
  await Promise.all(members.map((member) => member.start()));
  let term = await nextTerm(members, members[0] as Server);
  const { owner } = term;
  const [standby, other] = members.filter((member) => member !== owner) as [Server, Server];

  let nextCluster = 0;
  /** Its nodes begin at `first`, and try the members in turn. */
  const fleetAt = (first: Server, clusters: number, more = {}): Promise<Generator> => {
    const at = members.indexOf(first);
    const furtherPorts = [...members.slice(at + 1), ...members.slice(0, at)].map(
      ({ port }) => port,
    );
    const plan = { leases: true, connectTimeoutMs: DEFAULT_CONNECT_TIMEOUT_MS, furtherPorts };
    const firstCluster = (nextCluster += clusters) - clusters;
    return rig.generator(first, { ...plan, firstCluster, clusters, ...more });
  };
  const third = Math.floor(nodes / MEMBERS / 2);
  const timed = timedClustersOf(third);
  const rest = Math.floor((nodes - lone) / 2) - 2 * third - timed;
  if (rest < 0) throw new Error("The lone survivors must be less than a quarter of the nodes.");
  const all = await Promise.all([
    fleetAt(owner, timed, { timed: true }),
    fleetAt(standby, timed, { timed: true }),
    fleetAt(owner, lone, { loneSurvivors: true }),
    fleetAt(owner, rest),
    fleetAt(standby, third - timed),
    fleetAt(other, third),
  ]);
  const [direct, relayed, survivors] = all;

  const idleMegabytes = standby.megabytes;
  progress(`  ${nodes} nodes join`);
  // One at a time, or a node that found its member slow would move to another.
  for (const generator of all) await joinAll([generator]);
  await paceAll(all, true);
  await sleep(CALMING_MS);
  const standbyCpuMs = standby.cpuMs;
  const steady = await phase("steady", owner, all, () => sleep(STEADY_MS));
  const figures: Figures = {
    "Owner's CPU, steady (%)": percent(steady.serverCpuMs, steady),
    "Owner's memory (MB)": owner.megabytes,
    "Nodes that one standby passes on": 2 * third,
    "Its CPU, steady (%)": percent(standby.cpuMs - standbyCpuMs, steady),
    "Its memory, idle (MB)": idleMegabytes,
    "Its memory per node (kB)": (1024 * (standby.megabytes - idleMegabytes)) / (2 * third),
  };
  for (const [where, generator] of Object.entries({
    "at the owner": direct,
    "through a standby": relayed,
  })) {
    progress(`  splits ${where}`);
    const waitsMs = await generator.order("split", SPLITS);
    figures[`Split decided ${where}, median (ms)`] = quantile(waitsMs, 0.5);
    figures[`Split decided ${where}, p99 (ms)`] = quantile(waitsMs, 0.99);
  }
  await paceAll(all, false);

  for (const [name, signal] of [
    ["Orderly stop", "SIGTERM"],
    ["Owner killed", "SIGKILL"],
  ] as const) {
    progress(`  ${name.toLowerCase()}`);
    const leaving = term.owner;
    await survivors.order("tally");
    const startMs = performance.now();
    const stopped = leaving.stop(signal);
    term = await nextTerm(members, members.find((member) => member !== leaving) as Server, term);
    figures[`${name}: a new owner answers (s)`] = (performance.now() - startMs) / 1000;
    await Promise.all(all.map((generator) => generator.order("settle", term.id?.toString())));
    figures[`${name}: all back (s)`] = (performance.now() - startMs) / 1000;
    figures[`${name}: of ${lone} lone survivors, kept the vote`] =
      lone - (await survivors.order("tally")).votesLost;
    await stopped;
    await leaving.start();
    await nextTerm(members, leaving);
  }
  return figures;
}
