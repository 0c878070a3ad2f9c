/** A load generator: a process of its own that plays a fleet of two-node clusters. */
import { readFileSync } from "node:fs";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { createSecureContext } from "node:tls";
import { KEY_EXCHANGE_GROUPS } from "../../src/protocol/tls.js";
import { DEFAULT_CONFIG_LIMITS } from "../../src/corosync-conf/rules/limits.js";
import { readDeviceConfig } from "../../src/corosync-conf/rules/device.js";
import { clusterName, type FleetCertificates } from "./certificates.js";
import { LoadNode, type Site } from "./node.js";
import type { FleetPlan, Order, Orders, Tally } from "./orders.js";
import { Pacer } from "./pacer.js";

/** Nodes that are joining at one time. It fits the listen backlog that both servers are given. */
const JOINING_MAX = 1000;
const STARTS_PER_TURN = 16;
const CHECK_MS = 10;
const SPLIT_GAP_MS = 10;
/** Twice the rate of lease echoes. */
const WAKES_PER_NODE_MS_MAX = 0.001;
const REHEARSAL_CLUSTERS = 20;
const REHEARSAL_SPLITS = 100;

class Fleet implements Orders {
  private sites: Site[] = [];
  private members: readonly number[] = [];
  private readonly clusters: LoadNode[][] = [];
  private readonly pacer = new Pacer();
  private ringSeq = 1n;
  private joinedMs = 0;
  private cpu = process.cpuUsage();

  prepare(plan: FleetPlan): void {
    const { key, ca, certificates } = JSON.parse(
      readFileSync(plan.certificatesFile, "utf8"),
    ) as FleetCertificates;
    const { config } = readDeviceConfig(cmapOf(plan), DEFAULT_CONFIG_LIMITS);
    if (!config) throw new Error("The benchmark's configuration is refused.");
    this.members = plan.loneSurvivors ? [1] : [1, 2];
    this.sites = Array.from({ length: plan.clusters }, (_, offset) => {
      const index = plan.firstCluster + offset;
      return {
        config: { ...config, clusterName: clusterName(index) },
        ports: [plan.port, ...(plan.furtherPorts ?? [])],
        leases: plan.leases,
        pacer: this.pacer,
        localAddress: `127.1.${index >> 7}.${(index & 127) + 1}`,
        secureContext: createSecureContext({
          key,
          // OpenSSL makes a castvote node send its CA too. NSS leaves it out.
          cert: `${certificates[index]}${plan.leases ? ca : ""}`,
          ecdhCurve: KEY_EXCHANGE_GROUPS,
        }),
      };
    });
  }

  async rehearse(port: number): Promise<void> {
    const sites = this.sites.slice(0, REHEARSAL_CLUSTERS);
    await Promise.all(
      sites.map((site) => this.visit({ ...site, ports: [port] }, REHEARSAL_SPLITS)),
    );
  }

  async join(): Promise<void> {
    let joining: LoadNode[] = [];
    for (const [index, site] of this.sites.entries()) {
      if (index % STARTS_PER_TURN === 0) await nextTurn();
      while (joining.length >= JOINING_MAX) {
        await sleep(CHECK_MS);
        joining = joining.filter((node) => !node.served);
      }
      const nodes = this.start(site);
      this.clusters.push(nodes);
      joining.push(...nodes);
    }
    await this.settle();
    this.joinedMs = performance.now();
  }

  async settle(arbitratorId?: string): Promise<void> {
    const nodes = this.clusters.flat();
    for (const node of arbitratorId === undefined ? [] : nodes)
      while (`${node.arbitratorId}` !== arbitratorId) await sleep(CHECK_MS);
    await untilServed(nodes);
  }

  pace(on: boolean): void {
    const nodes = this.clusters.length * this.members.length;
    this.pacer.jobsPerMs = on ? Math.ceil(nodes * WAKES_PER_NODE_MS_MAX) : Infinity;
  }

  async split(count: number): Promise<number[]> {
    // Any sooner after its first vote, the loser would wait for `BrokenRingVote`.
    const doubtMs = this.sites[0]?.config.syncTimeoutMs ?? 0;
    await sleep(Math.max(this.joinedMs + doubtMs - performance.now(), 0));
    const waitsMs: number[] = [];
    for (let index = 0; index < count; index++) {
      const nodes = this.clusters[index % this.clusters.length] ?? [];
      waitsMs.push(await this.splitAndMerge(nodes));
    }
    return waitsMs;
  }

  async churn(durationMs: number, perSecond: number): Promise<number> {
    const endMs = performance.now() + durationMs;
    let visits = 0;
    while (performance.now() < endMs) {
      const sites = Array.from(
        { length: perSecond },
        () => this.sites[visits++ % this.sites.length],
      );
      await Promise.all([sleep(1000), ...sites.map((site) => site && this.visit(site, 1))]);
    }
    return visits;
  }

  tally(): Tally {
    const { user, system } = process.cpuUsage(this.cpu);
    this.cpu = process.cpuUsage();
    const tally = { votesLost: 0, connectionsLost: 0, cpuMs: (user + system) / 1000 };
    for (const node of this.clusters.flat()) {
      tally.votesLost += Number(node.lostVote);
      tally.connectionsLost += node.connectionsLost;
      node.lostVote = false;
      node.connectionsLost = 0;
    }
    return tally;
  }

  private start(site: Site): LoadNode[] {
    const nodes = this.members.map((nodeId) => new LoadNode(nodeId, site));
    for (const node of nodes) node.enterRing(this.members, this.ringSeq);
    return nodes;
  }

  private async visit(site: Site, splits: number): Promise<void> {
    const nodes = this.start(site);
    await untilServed(nodes);
    for (let split = 0; split < splits; split++) await this.splitAndMerge(nodes);
    for (const node of nodes) node.leave();
  }

  /** Returns the time from sending the split's second report until the winner's ACK. */
  private async splitAndMerge(nodes: readonly LoadNode[]): Promise<number> {
    const [winner, loser] = nodes;
    if (!winner || !loser) throw new Error("A split needs two nodes.");
    const acknowledged = new Promise<number>(
      (resolve) => (winner.onAck = () => resolve(performance.now())),
    );
    loser.dueVote = false;
    const seq = ++this.ringSeq;
    await new Promise<void>((resolve) => {
      winner.onListReply = resolve;
      winner.enterRing([1], seq);
    });
    loser.enterRing([2], seq);
    const reportedMs = loser.lastSentMs;
    const waitMs = (await acknowledged) - reportedMs;
    await sleep(SPLIT_GAP_MS);
    const mergedSeq = ++this.ringSeq;
    for (const node of nodes) node.enterRing(this.members, mergedSeq);
    await untilServed(nodes);
    loser.dueVote = true;
    return waitMs;
  }
}

async function untilServed(nodes: readonly LoadNode[]): Promise<void> {
  for (const node of nodes) while (!node.served) await sleep(CHECK_MS);
}

/** Defaults throughout: a timeout of 10 s, so an 8 s heartbeat or a lease echo every 2 s. */
function cmapOf({ port, connectTimeoutMs }: FleetPlan): Map<string, string> {
  return new Map([
    ["totem.cluster_name", clusterName(0)],
    ...[1, 2].flatMap((id): [string, string][] => [
      [`nodelist.node.${id - 1}.nodeid`, `${id}`],
      [`nodelist.node.${id - 1}.ring0_addr`, `127.0.0.${id}`],
    ]),
    ["quorum.device.model", "net"],
    ["quorum.device.votes", "1"],
    ["quorum.device.net.host", "127.0.0.1"],
    ["quorum.device.net.port", `${port}`],
    ["quorum.device.net.connect_timeout", `${connectTimeoutMs}`],
  ]);
}

const fleet = new Fleet();
process.on("disconnect", () => process.exit(0));
process.on("message", ([name, ...args]: Order) => {
  const result = (fleet[name] as (...values: unknown[]) => unknown)(...args);
  void Promise.resolve(result).then((value) => process.send?.({ value }));
});
